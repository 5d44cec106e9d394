"""The default preset's problem in CasADi's Fatrop, compiled and warm-started: a peer for the MPC benchmark.

Fatrop takes one vector of unknowns, which holds the states and inputs in the order x0 u0 x1 u1 ... xN.
"""

from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np

from cranestack.control.ocp import Problem
from cranestack.model.buffered import BufferedFunction
from cranestack.native import cached_build, run_compiler

_OPTIONS = {"print_level": 0, "tol": 1e-2, "mu_init": 1e-3}
_OPTIMISATION = ("-O3", "-march=native")
"""More than acados' own functions get."""


class FatropSolver:
    """A `Solver` for the controller. It gets the same Gauss-Newton Hessian as acados, which is cheaper than its own.

    It takes up to `iterations` in each step. The first one for a problem compiles that, and says so through `announce`.
    """

    qp_iterations = 0
    residual = 0.0

    def __init__(self, problem: Problem, announce: Callable[[str], None], iterations: int) -> None:
        state_size = problem.state.numel()
        input_size = problem.input.numel()
        self.start = np.zeros(state_size)
        self.parameters = np.zeros((problem.steps + 1, problem.parameters.numel()))
        self.states = np.zeros((problem.steps + 1, state_size))
        self.inputs = np.zeros((problem.steps, input_size))

        self._function = _compiled_solver(_Transcription(problem), announce, iterations)
        self._call = BufferedFunction(self._function)
        self._arguments = dict(zip(self._function.name_in(), self._call.inputs, strict=True))

        self._input_limit = np.full(input_size, np.inf)
        self._input_limit[: len(problem.input_limit)] = problem.input_limit
        no_state_limit = np.full(state_size, np.inf)
        stage_limit = np.concatenate([no_state_limit, self._input_limit])
        limit = np.concatenate([np.tile(stage_limit, problem.steps), no_state_limit])
        self._arguments["lbx"][:] = -limit
        self._arguments["ubx"][:] = limit

    def solve(self) -> bool:
        """Improves `states` and `inputs` from `start`. Like a real-time iteration, it accepts any finite answer."""
        arguments = self._arguments
        state_size = len(self.start)
        guess = arguments["x0"]
        guess[:-state_size] = np.hstack([self.states[:-1], self.inputs]).ravel()
        guess[-state_size:] = self.states[-1]
        arguments["p"][:] = self.parameters.ravel()
        arguments["lbx"][:state_size] = self.start
        arguments["ubx"][:state_size] = self.start

        solution = self._call()[0]
        stages = solution[:-state_size].reshape(len(self.inputs), -1)
        self.states[:-1] = stages[:, :state_size]
        self.states[-1] = solution[-state_size:]
        self.inputs[:] = np.clip(stages[:, state_size:], -self._input_limit, self._input_limit)
        return bool(np.isfinite(solution).all())

    def reset(self) -> None:
        """Fatrop keeps nothing between solves."""


class _Transcription:
    """The optimal control problem by multiple shooting, with its derivatives assembled stage by stage.

    The constraints are the `gaps` between each state and the one that the dynamics predict from the stage before.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._state_size = problem.state.numel()
        self._input_size = problem.input.numel()
        self._stage_unknowns = ca.vertcat(problem.state, problem.input)
        stage_size = self._stage_unknowns.numel()
        parameter_size = problem.parameters.numel()
        self.unknowns = ca.MX.sym("z", problem.steps * stage_size + self._state_size)
        self.parameters = ca.MX.sym("p", (problem.steps + 1) * parameter_size)
        unknowns_by_stage = ca.vertsplit(self.unknowns, stage_size)
        parameters_by_stage = ca.vertsplit(self.parameters, parameter_size)
        self._stages = list(zip(unknowns_by_stage, parameters_by_stage, strict=True))

        self.cost = sum([*self._at_each_stage(problem.cost), self._at_the_end(problem.final_cost)])
        next_states = [unknowns[: self._state_size] for unknowns in unknowns_by_stage[1:]]
        predictions = self._at_each_stage(problem.dynamics)
        gaps = [state - predicted for state, predicted in zip(next_states, predictions, strict=True)]
        self.gaps = ca.vertcat(*gaps)

    def derivatives(self) -> dict[str, ca.Function]:
        """The functions that CasADi would otherwise derive itself, under the names that it looks for."""
        jacobian = self._gap_jacobian()
        cost_scale = ca.MX.sym("scale")
        multipliers = ca.MX.sym("multipliers", self.gaps.numel())
        lagrangian_gradient = cost_scale * self._cost_gradient() + jacobian.T @ multipliers
        return {
            "nlp_jac_g": ca.Function(
                "nlp_jac_g", [self.unknowns, self.parameters], [self.gaps, jacobian], ["x", "p"], ["g", "jac_g_x"]
            ),
            "nlp_hess_l": ca.Function(
                "nlp_hess_l",
                [self.unknowns, self.parameters, cost_scale, multipliers],
                [lagrangian_gradient, cost_scale * self._cost_hessian()],
                ["x", "p", "lam_f", "lam_g"],
                ["grad_gamma_x", "hess_gamma_x_x"],
            ),
        }

    def _cost_gradient(self) -> ca.MX:
        problem = self._problem
        stages = self._at_each_stage(ca.gradient(problem.cost, self._stage_unknowns))
        return ca.vertcat(*stages, self._at_the_end(ca.gradient(problem.final_cost, problem.state)))

    def _cost_hessian(self) -> ca.MX:
        # The problem's Hessian is in acados' order, which has the input first.
        input_rows = range(self._input_size)
        state_rows = range(self._input_size, self._input_size + self._state_size)
        order = [*state_rows, *input_rows]
        stages = self._at_each_stage(self._problem.hessian[order, order])
        return ca.diagcat(*stages, self._at_the_end(self._problem.final_hessian))

    def _gap_jacobian(self) -> ca.MX:
        steps = self._problem.steps
        state_size = self._state_size
        input_size = self._input_size
        rows = steps * state_size
        slopes = self._at_each_stage(ca.jacobian(self._problem.dynamics, self._stage_unknowns))
        of_predictions = ca.horzcat(ca.diagcat(*slopes), ca.MX(rows, state_size))

        state_of_stage = ca.horzcat(ca.DM.eye(state_size), ca.DM(state_size, input_size))
        later_stages = ca.diagcat(*[state_of_stage] * steps)[:, :-input_size]  # the last stage has no input
        of_next_states = ca.horzcat(ca.DM(rows, state_size + input_size), later_stages)
        return of_next_states - of_predictions

    def _at_each_stage(self, expression: ca.SX) -> list[ca.MX]:
        function = self._function("stage", self._stage_unknowns, expression)
        return [function(*stage) for stage in self._stages[:-1]]

    def _at_the_end(self, expression: ca.SX) -> ca.MX:
        return self._function("final", self._problem.state, expression)(*self._stages[-1])

    def _function(self, name: str, unknowns: ca.SX, expression: ca.SX) -> ca.Function:
        """It is not inlined, so that the C code holds it once and not once for each stage."""
        options = {"cse": True, "never_inline": True}
        return ca.Function(name, [unknowns, self._problem.parameters], [expression], options)


def _compiled_solver(transcription: _Transcription, announce: Callable[[str], None], iterations: int) -> ca.Function:
    """Sets the solver up once to learn which functions it calls, and again with those compiled."""
    nlp = {"x": transcription.unknowns, "p": transcription.parameters, "f": transcription.cost, "g": transcription.gaps}
    options = {
        "structure_detection": "auto",
        "equality": [True] * transcription.gaps.numel(),
        "print_time": False,
        "fatrop": _OPTIONS | {"max_iter": iterations},
        "calc_lam_p": False,
    }
    interpreted = ca.nlpsol("peer", "fatrop", nlp, options | {"cache": transcription.derivatives()})
    function_names = interpreted.get_function()

    def build(folder: Path) -> None:
        announce("Compiling Fatrop's functions, once.")
        code = ca.CodeGenerator("peer.c")
        code.add(interpreted.oracle())
        for name in function_names:
            code.add(interpreted.get_function(name))
        code.generate(f"{folder}/")
        run_compiler([*_OPTIMISATION, "-shared", "peer.c", "-o", "peer.so", "-lm"], folder)

    # The oracle lacks the derivatives, so this file, which makes them, is part of the key.
    cache_key = interpreted.oracle().serialize() + Path(__file__).read_text()
    library = str(cached_build("fatrop", cache_key, build) / "peer.so")
    compiled = {name: ca.external(name, library) for name in function_names}
    return ca.nlpsol("peer", "fatrop", nlp, options | {"cache": compiled})
