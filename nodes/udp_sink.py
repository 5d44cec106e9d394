"""Plans to the controller as datagrams. It enforces the guard's word, whatever the MPC sends."""

from cranestack.link.addresses import enabled, host
from cranestack.link.permit import GuardPermit
from cranestack.link.workstation import PlanWriter
from cranestack.messages import GuardState, Plan
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class UdpSink(Stage):
    """Refuses a plan that is stale, not finite or past a limit, and any that moves while the guard is silent."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._controller = host(context, "CONTROLLER"), context.number("COMMAND_PORT", 65535)
        self._enabled = enabled(context)
        self._machine = context.machine
        self._permit = GuardPermit(guarded="guard" in context.inputs)
        self._last_sent: Plan | None = None
        self._objection: str | None = None

    def start(self) -> None:
        self._writer = PlanWriter(self._machine, session=round(self.context.now * 1000) % 2**32)

    def on_guard(self, state: GuardState) -> None:
        self._permit.hear(state)
        if self._permit.braking and self._last_sent is not None:
            self._send(self._writer.brake(self._last_sent, self.context.now))

    def on_plan(self, plan: Plan) -> None:
        objection = self._objection_to(plan)
        if objection is None:
            self._send(self._writer.brake(plan, self.context.now) if self._permit.braking else plan)
        elif objection != self._objection:
            self.context.log(f"A plan is not sent: {objection}.")
        self._objection = objection

    def _objection_to(self, plan: Plan) -> str | None:
        if not self._enabled:
            return "CRANESTACK_ENABLE is not yes"
        if plan.accelerations.size and self._permit.silent(self.context.now):
            return "the guard is silent"
        return self._writer.objection(plan, self.context.now)

    def _send(self, plan: Plan) -> None:
        self.context.send_datagram(self._writer.write(plan), self._controller)
        self._last_sent = plan


if __name__ == "__main__":
    run(UdpSink)
