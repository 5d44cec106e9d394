"""Whether the wind lets the crane work."""

from cranestack.errors import JobError
from cranestack.job.routine import Routine
from cranestack.job.workcell import Workcell

_STRONGEST_GUSTS = 0.09
"""As a share of the envelope. The worst of such gusts would take the load to the guard's bounds."""
_CALMED_SHARE = 0.8
_WAIT = 2.0
"""Of the routine's patience."""


def gusts(cell: Workcell) -> float:
    """How far (m) a usual gust pushes the gripper, as the guard measures it. It is zero without a guard."""
    state = cell.feedback.permit.state
    return 0.0 if state is None else state.gusts


def wait_out_the_wind(cell: Workcell) -> Routine[None]:
    """Holds the crane while the gusts are too strong to take up a load. Raises `JobError` if they last."""
    strongest = _STRONGEST_GUSTS * cell.rig.envelope
    if gusts(cell) <= strongest:
        return
    reason = "the gusts are too strong"
    cell.log(f"Holding: {reason}.")
    yield from cell.mover.halt()
    limit = _WAIT * cell.settings.patience
    if not (yield from cell.feedback.wait(lambda: gusts(cell) < _CALMED_SHARE * strongest, limit, reason)):
        raise JobError(
            f"the wind is too strong: gusts push the gripper about by {1000 * gusts(cell):.0f} mm, and the crane works "
            f"up to {1000 * strongest:.0f} mm; waited {limit:.0f} s"
        )
    cell.log("Going on.")
