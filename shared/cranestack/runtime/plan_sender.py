"""Which of the MPC's plans go to the joint controller. The guard's word counts, whatever the MPC sends."""

from collections.abc import Callable

from cranestack.link.permit import GuardPermit
from cranestack.link.protocol import session_at
from cranestack.link.workstation import PlanWriter
from cranestack.messages import GuardState, Plan
from cranestack.runtime.context import Context


class PlanSender:
    """Refuses a plan that is stale, not finite or past a limit, and any that moves while the guard is silent.

    It gives the others to `deliver`, each with its datagram. Make it in `Stage.start`, when the time is known.
    """

    def __init__(self, context: Context, enabled: bool, deliver: Callable[[Plan, bytes], None]) -> None:
        self._context = context
        self._enabled = enabled
        self._deliver = deliver
        self._writer = PlanWriter(context.machine, session=session_at(context.now))
        self._permit = GuardPermit(guarded="guard" in context.inputs)
        self._last_sent: Plan | None = None
        self._objection: str | None = None

    def hear_guard(self, state: GuardState) -> None:
        self._permit.hear(state)
        if self._permit.braking and self._last_sent is not None:
            self._send(self._writer.brake(self._last_sent, self._context.now))

    def offer(self, plan: Plan) -> None:
        objection = self._objection_to(plan)
        if objection is None:
            self._send(self._writer.brake(plan, self._context.now) if self._permit.braking else plan)
        elif objection != self._objection:
            self._context.log(f"A plan is not sent: {objection}.")
        self._objection = objection

    def _objection_to(self, plan: Plan) -> str | None:
        if not self._enabled:
            return "CRANESTACK_ENABLE is not yes"
        if plan.accelerations.size and self._permit.silent(self._context.now):
            return "the guard is silent"
        return self._writer.objection(plan, self._context.now)

    def _send(self, plan: Plan) -> None:
        self._deliver(plan, self._writer.write(plan))
        self._last_sent = plan
