"""The default preset's problem in CasADi's Fatrop, compiled and warm-started: a peer for the MPC benchmark."""

from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np

from cranestack.control.ocp import Problem
from cranestack.model.buffered import BufferedFunction
from cranestack.native import cached_build, run_compiler

_OPTIONS = {"print_level": 0, "tol": 1e-2, "mu_init": 1e-3, "max_iter": 30}


class FatropSolver:
    """It gets the same Gauss-Newton Hessian as acados, which is cheaper than its own exact one."""

    qp_iterations, residual = 0, 0.0

    def __init__(self, problem: Problem, announce: Callable[[str], None]) -> None:
        steps, nx, nu = problem.steps, problem.state.numel(), problem.input.numel()
        count = problem.parameters.numel()
        self.start, self.parameters = np.zeros(nx), np.zeros((steps + 1, count))
        self.states, self.inputs = np.zeros((steps + 1, nx)), np.zeros((steps, nu))
        nlp, derivatives = _transcribe(problem)
        options = {"structure_detection": "auto", "equality": [True] * nlp["g"].numel(), "print_time": False}
        options |= {"fatrop": _OPTIONS, "calc_lam_p": False}
        interpreted = ca.nlpsol("peer", "fatrop", nlp, options | {"cache": derivatives})

        def build(folder: Path) -> None:
            announce("Compiling Fatrop's functions, once.")
            code = ca.CodeGenerator("peer.c")
            for function in [
                interpreted.oracle(),
                *map(interpreted.get_function, interpreted.get_function()),
            ]:
                code.add(function)
            code.generate(f"{folder}/")
            run_compiler(["-O1", "-shared", "peer.c", "-o", "peer.so", "-lm"], folder)

        library = str(
            cached_build("fatrop", interpreted.oracle().serialize() + Path(__file__).read_text(), build) / "peer.so"
        )
        compiled = {name: ca.external(name, library) for name in interpreted.get_function()}
        self._function = ca.nlpsol("peer", "fatrop", nlp, options | {"cache": compiled})
        self._call = BufferedFunction(self._function)
        self._arguments = dict(zip(self._function.name_in(), self._call.inputs, strict=True))
        limit = np.concatenate(
            [np.full(nx, np.inf), problem.input_limit, np.full(nu - len(problem.input_limit), np.inf)]
        )
        self._arguments["ubx"][:] = np.tile(limit, steps + 1)[:-nu]
        self._arguments["lbx"][:] = -self._arguments["ubx"]
        self._limit = limit[nx:]

    def solve(self) -> bool:
        arguments, nx = self._arguments, len(self.start)
        arguments["x0"][:-nx], arguments["x0"][-nx:] = (
            np.hstack([self.states[:-1], self.inputs]).ravel(),
            self.states[-1],
        )
        arguments["p"][:] = self.parameters.ravel()
        arguments["lbx"][:nx] = arguments["ubx"][:nx] = self.start
        solution = self._call()[0]
        stages = solution[:-nx].reshape(len(self.inputs), -1)
        self.states[:-1], self.states[-1] = stages[:, :nx], solution[-nx:]
        self.inputs[:] = np.clip(stages[:, nx:], -self._limit, self._limit)
        return bool(np.isfinite(solution).all())

    def reset(self) -> None:
        """Fatrop keeps nothing between solves."""


def _transcribe(problem: Problem) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
    """The NLP in Fatrop's order, x0 u0 x1 u1 ..., and its derivatives assembled stage by stage."""
    x, u, p = problem.state, problem.input, problem.parameters
    nx, nu, steps = x.numel(), u.numel(), problem.steps
    z, order = ca.vertcat(x, u), [*range(nu, nu + nx), *range(nu)]

    def function(name: str, variables: ca.SX, *outputs: ca.SX) -> ca.Function:
        return ca.Function(name, [variables, p], list(outputs), {"cse": True, "never_inline": True})

    values = ca.MX.sym("z", steps * (nx + nu) + nx)
    parameters = ca.MX.sym("p", (steps + 1) * p.numel())
    stages = list(zip(ca.vertsplit(values, nx + nu), ca.vertsplit(parameters, p.numel()), strict=True))

    def along(stage: ca.SX, final: ca.SX | None = None) -> list[ca.MX]:
        inner = function("stage", z, stage)
        return [inner(*at) for at in stages[:-1]] + (
            [] if final is None else [function("final", x, final)(*stages[-1])]
        )

    cost = sum(along(problem.cost, problem.final_cost))
    gaps = ca.vertcat(
        *(after[:nx] - step for (after, _), step in zip(stages[1:], along(problem.dynamics), strict=True))
    )
    gradient = ca.vertcat(*along(ca.gradient(problem.cost, z), ca.gradient(problem.final_cost, x)))
    hessian = ca.diagcat(*along(problem.hessian[order, order], problem.final_hessian))
    scale, multipliers = ca.MX.sym("scale"), ca.MX.sym("multipliers", gaps.numel())
    slopes = ca.horzcat(ca.diagcat(*along(ca.jacobian(problem.dynamics, z))), ca.MX(steps * nx, nx))
    picks = ca.horzcat(
        ca.DM(steps * nx, nx + nu), ca.diagcat(*[ca.horzcat(ca.DM.eye(nx), ca.DM(nx, nu))] * steps)[:, :-nu]
    )
    jacobian = picks - slopes
    derivatives = {
        "nlp_jac_g": ca.Function("nlp_jac_g", [values, parameters], [gaps, jacobian], ["x", "p"], ["g", "jac_g_x"]),
        "nlp_hess_l": ca.Function(
            "nlp_hess_l",
            [values, parameters, scale, multipliers],
            [scale * gradient + jacobian.T @ multipliers, scale * hessian],
            ["x", "p", "lam_f", "lam_g"],
            ["grad_gamma_x", "hess_gamma_x_x"],
        ),
    }
    return {"x": values, "p": parameters, "f": cost, "g": gaps}, derivatives
