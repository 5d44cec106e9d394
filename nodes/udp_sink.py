"""Plans to the controller as datagrams. It enforces the guard's word, whatever the MPC sends."""

from cranestack.link.addresses import enabled, host
from cranestack.messages import GuardState, Plan
from cranestack.runtime.dora_node import run
from cranestack.runtime.plan_sender import PlanSender
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context, Stage


class UdpSink(Stage):
    """Refuses a plan that is stale, not finite or past a limit, and any that moves while the guard is silent."""

    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._controller = host(context, "CONTROLLER"), context.number("COMMAND_PORT", 65535)
        self._enabled = enabled(context)
        self._machine = context.machine  # built here, where slow set-up belongs

    def start(self) -> None:
        self._sender = PlanSender(self.context, self._enabled, self._send)

    def on_guard(self, state: GuardState) -> None:
        self._sender.hear_guard(state)

    def on_plan(self, plan: Plan) -> None:
        self._sender.offer(plan)

    def _send(self, plan: Plan, datagram: bytes) -> None:
        self.context.send_datagram(datagram, self._controller)


if __name__ == "__main__":
    run(UdpSink)
