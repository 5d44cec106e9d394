"""Wrong samples: how a `misread` event reaches the simulated sensor that it is meant for."""

from cranestack.files.task import Event

NOTICE_TIME = 0.1
"""s. An event that spoils one sample stays among the faults so long, so that the slowest sensor comes across it."""


def fault_name(event: Event) -> str:
    """How `event` appears among ground truth's `faults`."""
    return f"misread {event.misread} by {event.error!r}" + ("" if event.duration else " once")


class Misreading:
    """The error that the faults in force add to one sensor's samples."""

    def __init__(self, sensor: str) -> None:
        self._prefix = f"misread {sensor} by "
        self._spent: list[str] = []

    def next_error(self, faults: tuple[str, ...]) -> float:
        """For the next sample, in that sensor's SI unit."""
        ours = [fault for fault in faults if fault.startswith(self._prefix)]
        due = [fault for fault in ours if fault not in self._spent]
        self._spent = [fault for fault in ours if fault.endswith(" once")]
        return sum(float(fault.removeprefix(self._prefix).removesuffix(" once")) for fault in due)
