"""All that touches acados: generating, compiling and caching a solver, and calling it."""

import contextlib
import ctypes
import hashlib
import importlib.util
import io
import os
import subprocess
import sys
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from cranestack.control.ocp import Problem
from cranestack.errors import SetupError
from cranestack.geometry import Array
from cranestack.native import cached_build, run_compiler

_GLUE = Path(__file__).with_name("rti_step.c")
_UNUSED = "crane_dyn_disc_phi_fun_jac_hess"
"""acados generates and links the discrete model's Hessian, which is large, though Gauss-Newton never calls it."""
_SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"


@cache
def _home() -> Path:
    """The bundled acados, with its libraries loaded so that no library path is needed."""
    spec = importlib.util.find_spec("_cranestack_acados")
    if spec is None or spec.origin is None:
        raise SetupError("acados is missing from this installation: install cranestack again with pip")
    home = Path(spec.origin).parent
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(home / "install" / "lib" / f"lib{name}{_SUFFIX}"))
    return home


def solver_recipe(problem: Problem) -> str:
    """All that the compiled solver depends on, as the key of its cache."""
    symbols = [problem.state, problem.input, problem.parameters]
    outputs = [problem.dynamics, problem.cost, problem.final_cost, problem.hessian, problem.final_hessian]
    parts = [
        ca.Function("problem", symbols, outputs).serialize(),
        problem.input_limit.tolist(),
        problem.state_lower.tolist(),
        problem.state_upper.tolist(),
        problem.steps,
        problem.step,
        problem.paper,
        ca.__version__,
        _acados_fingerprint(),
        Path(__file__).read_text(),
        _GLUE.read_text(),
    ]
    return repr(parts)


@cache
def _acados_fingerprint() -> str:
    """acados carries no version number, so its library and its code templates stand for one."""
    home = _home()
    digest = hashlib.sha256()
    for path in [home / "install" / "lib" / f"libacados{_SUFFIX}", *sorted(home.glob("acados_template/**/*.in.*"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


def build(problem: Problem, announce: Callable[[str], None]) -> Path:
    """The solver's library, built unless the cache has it."""

    def generate_and_compile(folder: Path) -> None:
        announce("Building the MPC solver for this rig. It takes up to a minute, once.")
        _generate(problem, folder)
        _compile(folder)
        announce("The MPC solver is built.")

    return cached_build("mpc", solver_recipe(problem), generate_and_compile) / "solver.so"


@contextlib.contextmanager
def _variables(values: dict[str, str]) -> Iterator[None]:
    """Sets environment variables for a while."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def _replaced(owner: object, name: str, replacement: object) -> Iterator[None]:
    """acados' generator has no options for some things that we need, so it is given other functions to call."""
    original = getattr(owner, name)
    setattr(owner, name, replacement)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _generate(problem: Problem, folder: Path) -> None:
    home = _home()
    places = {
        "ACADOS_SOURCE_DIR": str(home / "install"),
        "ACADOS_PYTHON_INTERFACE_PATH": str(home / "acados_template"),
        "TERA_PATH": str(home / "install" / "bin" / "t_renderer"),
    }
    plain_function = ca.Function

    def shared_subexpressions(name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
        return plain_function(name, inputs, outputs, {"cse": True})

    def without_a_shell(command: str) -> int:
        """acados builds the renderer's command line with no care for spaces or quotes in our paths."""
        arguments = command.removeprefix(f"{places['TERA_PATH']} '").removesuffix("'").split("' '")
        return subprocess.run([places["TERA_PATH"], *arguments], check=False).returncode

    with (
        _replaced(os, "system", without_a_shell),
        _variables(places),
        _replaced(sys, "path", [str(home), *sys.path]),
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        import acados_template

        ocp = _describe(problem, acados_template.AcadosOcp())
        with _replaced(ca, "Function", shared_subexpressions):
            acados_template.AcadosOcpSolver.generate(ocp, json_file="ocp.json")


def _describe(problem: Problem, ocp: Any) -> Any:
    """Fills the `AcadosOcp`."""
    ocp.code_export_directory = "code"
    ocp.dims.N = problem.steps
    ocp.parameter_values = np.ones(problem.parameters.numel())
    ocp.cost.cost_type = "EXTERNAL"
    ocp.cost.cost_type_e = "EXTERNAL"

    model = ocp.model
    model.name = "crane"
    model.x = problem.state
    model.u = problem.input
    model.p = problem.parameters
    model.cost_expr_ext_cost = problem.cost
    model.cost_expr_ext_cost_e = problem.final_cost

    bounds = ocp.constraints
    bounds.x0 = np.zeros(problem.state.numel())
    bounds.idxbu = np.arange(len(problem.input_limit))
    bounds.lbu = -problem.input_limit
    bounds.ubu = problem.input_limit

    options = ocp.solver_options
    options.tf = problem.steps * problem.step
    options.nlp_solver_type = "SQP_RTI"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    if problem.paper:
        _describe_paper_preset(problem, ocp)
    else:
        _describe_default_preset(problem, ocp)
    return ocp


def _describe_paper_preset(problem: Problem, ocp: Any) -> None:
    size = problem.state.numel()
    ocp.model.xdot = ca.SX.sym("xdot", size)
    ocp.model.f_impl_expr = ocp.model.xdot - problem.dynamics

    bounds = ocp.constraints
    bounds.idxbx = bounds.idxbx_e = np.arange(size)
    bounds.lbx = bounds.lbx_e = problem.state_lower
    bounds.ubx = bounds.ubx_e = problem.state_upper

    options = ocp.solver_options
    options.integrator_type = "IRK"
    options.hessian_approx = "EXACT"
    options.globalization = "MERIT_BACKTRACKING"
    options.qp_solver_iter_max = 20
    options.qp_solver_warm_start = 1


def _describe_default_preset(problem: Problem, ocp: Any) -> None:
    ocp.model.disc_dyn_expr = problem.dynamics
    ocp.model.cost_expr_ext_cost_custom_hess = problem.hessian
    ocp.model.cost_expr_ext_cost_custom_hess_e = problem.final_hessian

    options = ocp.solver_options
    options.integrator_type = "DISCRETE"
    options.hessian_approx = "GAUSS_NEWTON"
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = 50
    options.qp_solver_tol_stat = options.qp_solver_tol_eq = options.qp_solver_tol_ineq = 1e-4
    options.qp_solver_tol_comp = 1e-5


def _compile(folder: Path) -> None:
    install = _home() / "install"
    code = folder / "code"
    includes = [f"-I{install / 'include' / part}" for part in ("", "acados", "blasfeo/include", "hpipm/include")]
    sources = [*sorted(code.glob("crane_*/*.c")), code / "acados_solver_crane.c", _GLUE]

    def compile_one(source: Path) -> None:
        optimisation = "-O0" if source.stem == _UNUSED else "-O2"
        run_compiler([optimisation, "-c", f"-I{code}", *includes, source], folder)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, sources))
    libraries = [f"-L{install / 'lib'}", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
    run_compiler(["-shared", "-o", "solver.so", *(f"{source.stem}.o" for source in sources), *libraries], folder)


class AcadosSolver:
    """Real-time iterations on arrays that the caller fills, with a row for each stage."""

    def __init__(self, problem: Problem, announce: Callable[[str], None]) -> None:
        _home()
        library = ctypes.CDLL(str(build(problem, announce)))
        library.crane_acados_create_capsule.restype = ctypes.c_void_p
        self._library = library
        self._capsule = ctypes.c_void_p(library.crane_acados_create_capsule())
        if library.crane_acados_create(self._capsule):
            raise SetupError("acados could not create its solver")
        weakref.finalize(self, library.crane_acados_free, self._capsule)

        self.start: Array = np.zeros(problem.state.numel())
        self.parameters: Array = np.zeros((problem.steps + 1, problem.parameters.numel()))
        self.states: Array = np.zeros((problem.steps + 1, problem.state.numel()))
        self.inputs: Array = np.zeros((problem.steps, problem.input.numel()))
        self.qp_iterations = 0
        self.residual = 0.0
        self._input_limit = np.array(problem.input_limit)
        self._qp_iterations_out = (ctypes.c_int * 1)()
        self._residual_out = (ctypes.c_double * 1)()

        arrays = [self.start, self.parameters, self.states, self.inputs]
        if problem.paper:
            self._step = library.rti_step
        else:
            self._step = library.rti_step_unconstrained_first
            arrays.append(self._input_limit)
        self._arguments = [self._capsule, *(ctypes.c_void_p(array.ctypes.data) for array in arrays)]

    def solve(self) -> bool:
        """Improves `states` and `inputs` in place; False if acados reports a failure."""
        status = self._step(*self._arguments)
        self._library.rti_statistics(self._capsule, self._qp_iterations_out, self._residual_out)
        self.qp_iterations = self._qp_iterations_out[0]
        self.residual = self._residual_out[0]
        return status == 0

    def tune(self) -> None:
        """Makes the paper's set-up as quick as we could: no line search, a cold start, the default preset's
        tolerance, and a regularised Hessian, without which the QP is not convex and runs to its limit."""
        self._library.rti_tune(self._capsule)

    def reset(self) -> None:
        """Forgets the multipliers and the QP's memory, where a NaN would otherwise stay for good."""
        self._library.crane_acados_reset(self._capsule, 1)
