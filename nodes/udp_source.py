"""Joint states from the controller's datagrams, stamped on our clock."""

from cranestack.link.addresses import host
from cranestack.link.protocol import BadDatagram
from cranestack.link.workstation import JumpFilter, StateReader
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Address, Context, Stage


class UdpSource(Stage):
    """It takes datagrams from the controller's address alone, and counts those that it drops."""

    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reader = StateReader(len(context.machine.actuated))
        self._jumps = JumpFilter(context.machine)
        self._ours = host(context, "LISTEN")
        self._controller = host(context, "CONTROLLER")

    def start(self) -> None:
        self.context.listen((self._ours, self.context.number("STATE_PORT", 65535)))

    def on_datagram(self, data: bytes, sender: Address) -> None:
        sender_host, _ = sender
        try:
            if sender_host != self._controller:
                raise BadDatagram("another sender")
            state = self._reader.read(data, self.context.now)
            if not self._jumps.admits(state):
                raise BadDatagram("a jump in position")
            self.context.send("joint_state", state)
        except BadDatagram as fault:
            line = self._reader.gate.drop(fault)
            if line:
                self.context.log(f"Joint states: {line}")


if __name__ == "__main__":
    run(UdpSource)
