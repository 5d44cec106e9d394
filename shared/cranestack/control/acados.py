"""All that touches acados: generating, compiling and caching a solver, and calling it."""

import contextlib
import ctypes
import importlib.util
import io
import os
import subprocess
import sys
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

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


def build(problem: Problem, announce: Callable[[str], None]) -> Path:
    """The solver's library, built unless the cache has it."""
    symbols = [problem.state, problem.input, problem.parameters]
    expressions = ca.Function("problem", symbols, [problem.dynamics, problem.cost, problem.final_cost])
    bounds = [problem.input_limit.tolist(), problem.state_lower.tolist(), problem.state_upper.tolist()]
    recipe = f"{expressions.serialize()}{bounds}{problem.steps}{problem.step}{Path(__file__).read_text()}"

    def generate_and_compile(folder: Path) -> None:
        announce("Building the MPC solver for this rig. It takes up to a minute, once.")
        _generate(problem, folder)
        _compile(folder)
        announce("The MPC solver is built.")

    return cached_build("mpc", recipe + _GLUE.read_text(), generate_and_compile) / "solver.so"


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
        mock.patch.object(os, "system", without_a_shell),
        mock.patch.dict(os.environ, places),
        mock.patch.object(sys, "path", [str(home), *sys.path]),
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        import acados_template

        ocp = _describe(problem, acados_template.AcadosOcp())
        with mock.patch.object(ca, "Function", shared_subexpressions):
            acados_template.AcadosOcpSolver.generate(ocp, json_file="ocp.json")


def _describe(problem: Problem, ocp: Any) -> Any:
    model, limits, options = ocp.model, ocp.constraints, ocp.solver_options
    size = problem.state.numel()
    model.name, ocp.code_export_directory = "crane", "code"
    model.x, model.u, model.p = problem.state, problem.input, problem.parameters
    ocp.dims.N, options.tf = problem.steps, problem.steps * problem.step
    ocp.parameter_values = np.ones(problem.parameters.numel())
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = problem.cost, problem.final_cost
    limits.x0 = np.zeros(size)
    limits.idxbu = np.arange(len(problem.input_limit))
    limits.lbu, limits.ubu = -problem.input_limit, problem.input_limit
    options.nlp_solver_type, options.qp_solver = "SQP_RTI", "PARTIAL_CONDENSING_HPIPM"
    if problem.paper:
        model.xdot = ca.SX.sym("xdot", size)
        model.f_impl_expr = model.xdot - problem.dynamics
        limits.idxbx = limits.idxbx_e = np.arange(size)
        limits.lbx = limits.lbx_e = problem.state_lower
        limits.ubx = limits.ubx_e = problem.state_upper
        options.integrator_type, options.hessian_approx = "IRK", "EXACT"
        options.globalization = "MERIT_BACKTRACKING"
        options.qp_solver_iter_max, options.qp_solver_warm_start = 20, 1
    else:
        model.disc_dyn_expr = problem.dynamics
        model.cost_expr_ext_cost_custom_hess = problem.hessian
        model.cost_expr_ext_cost_custom_hess_e = problem.final_hessian
        options.integrator_type, options.hessian_approx = "DISCRETE", "GAUSS_NEWTON"
        options.hpipm_mode = "SPEED"
        options.qp_solver_iter_max = 50
        options.qp_solver_tol_stat = options.qp_solver_tol_eq = options.qp_solver_tol_ineq = 1e-4
        options.qp_solver_tol_comp = 1e-5
    return ocp


def _compile(folder: Path) -> None:
    install, code = _home() / "install", folder / "code"
    includes = [f"-I{install / 'include' / part}" for part in ("", "acados", "blasfeo/include", "hpipm/include")]
    sources = [*sorted(code.glob("crane_*/*.c")), code / "acados_solver_crane.c", _GLUE]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(
            pool.map(
                lambda source: run_compiler(
                    ["-O0" if source.stem == _UNUSED else "-O2", "-c", f"-I{code}", *includes, source], folder
                ),
                sources,
            )
        )
    libraries = [f"-L{install / 'lib'}", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
    run_compiler(["-shared", "-o", "solver.so", *(f"{source.stem}.o" for source in sources), *libraries], folder)


class AcadosSolver:
    """Real-time iterations on arrays that the caller fills: a row per stage."""

    def __init__(self, problem: Problem, announce: Callable[[str], None]) -> None:
        _home()
        self._library = library = ctypes.CDLL(str(build(problem, announce)))
        library.crane_acados_create_capsule.restype = ctypes.c_void_p
        self._capsule = ctypes.c_void_p(library.crane_acados_create_capsule())
        if library.crane_acados_create(self._capsule):
            raise SetupError("acados could not create its solver")
        weakref.finalize(self, library.crane_acados_free, self._capsule)
        self.start: Array = np.zeros(problem.state.numel())
        self.parameters: Array = np.zeros((problem.steps + 1, problem.parameters.numel()))
        self.states: Array = np.zeros((problem.steps + 1, problem.state.numel()))
        self.inputs: Array = np.zeros((problem.steps, problem.input.numel()))
        self._statistics: tuple[Any, Any] = (ctypes.c_int * 1)(), (ctypes.c_double * 1)()
        self.qp_iterations, self.residual = 0, 0.0
        self._limits = np.array(problem.input_limit)
        arrays = (
            self.start,
            self.parameters,
            self.states,
            self.inputs,
            *([] if problem.paper else [self._limits]),
        )
        self._step = library.rti_step if problem.paper else library.rti_step_hopefully
        self._arguments = [self._capsule, *(ctypes.c_void_p(array.ctypes.data) for array in arrays)]

    def solve(self) -> bool:
        """Improves `states` and `inputs` in place; False if acados reports a failure."""
        status = self._step(*self._arguments)
        self._library.rti_statistics(self._capsule, *self._statistics)
        self.qp_iterations, self.residual = self._statistics[0][0], self._statistics[1][0]
        return status == 0

    def tune(self) -> None:
        """Makes the paper's set-up as quick as we could: no line search, a cold start, the default preset's
        tolerance, and a regularised Hessian, without which the QP is not convex and runs to its limit."""
        self._library.rti_tune(self._capsule)

    def reset(self) -> None:
        """Forgets the multipliers and the QP's memory, where a NaN would otherwise stay for good."""
        self._library.crane_acados_reset(self._capsule, 1)
