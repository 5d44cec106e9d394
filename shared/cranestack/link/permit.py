"""What the guard last allowed, as each stage that must obey it keeps track of that."""

from cranestack.messages import GuardState

MAX_GUARD_AGE = 0.3
"""s. A guard that has been silent for longer allows nothing."""


class GuardPermit:
    """Unless the graph is `guarded`, as those of the first release are not, everything is allowed."""

    def __init__(self, guarded: bool) -> None:
        self.guarded = guarded
        self.state: GuardState | None = None

    def hear(self, state: GuardState) -> None:
        self.state = state

    def silent(self, now: float) -> bool:
        return self.guarded and (self.state is None or not now - self.state.stamp < MAX_GUARD_AGE)

    @property
    def cause(self) -> str:
        return self.state.cause if self.state else ""

    @property
    def slow(self) -> bool:
        return self.state is not None and self.state.action == "slow"

    @property
    def stopping(self) -> bool:
        """The crane may not travel."""
        return self.state is not None and self.state.action in ("stop", "brake")

    @property
    def braking(self) -> bool:
        """The joints may not move at all."""
        return self.state is not None and self.state.action == "brake"
