"""Plans to the controller as datagrams. It refuses those that are stale, not finite or past a limit."""

from cranestack.link.addresses import enabled, host
from cranestack.link.workstation import PlanWriter
from cranestack.messages import Plan
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class UdpSink(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._controller = host(context, "CONTROLLER"), context.number("COMMAND_PORT", 65535)
        self._enabled = enabled(context)
        self._machine = context.machine
        self._objection: str | None = None

    def start(self) -> None:
        self._writer = PlanWriter(self._machine, session=round(self.context.now * 1000) % 2**32)

    def on_plan(self, plan: Plan) -> None:
        objection = self._writer.objection(plan, self.context.now) if self._enabled else "CRANESTACK_ENABLE is not yes"
        if objection is None:
            self.context.send_datagram(self._writer.write(plan), self._controller)
        elif objection != self._objection:
            self.context.log(f"A plan is not sent: {objection}.")
        self._objection = objection


if __name__ == "__main__":
    run(UdpSink)
