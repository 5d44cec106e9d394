"""What the job has measured of a machine and a site that differ from their files, in words for a reason or a doubt."""

import math

import numpy as np

from cranestack.errors import JobError
from cranestack.geometry import XY, Z
from cranestack.job.feedback import Source
from cranestack.job.weather import gusts
from cranestack.job.workcell import Workcell
from cranestack.link.drives import Trim

_MISFIT_SHARE = 0.5
"""Of the tolerance. A camera whose views disagree by more cannot vouch for a block's place."""
_USELESS_MISFIT_SHARE = 1.2
"""Of the tolerance. With more, the fingers could land on the block or on the ground."""
_SHIFT_SHARE = 0.5
"""Of the tolerance. A smaller shift of the site is not worth a remark."""
_NOTABLE_LEAN = math.radians(0.4)
_NOTABLE_LAG = 0.025
"""s."""
_NOTABLE_GAIN_ERROR = 0.05
_NOTABLE_DEAD_BAND = 0.001
"""rad/s or m/s."""
_STILL_AIR_SHARE = 0.01
"""Of the tolerance. With stronger gusts, a lean may be the wind's, and says nothing of the machine."""
_LANDMARKS_THAT_VOUCH = 2

_REMEDY = "run `cranestack commission`"


def with_diagnosis(reason: str, cell: Workcell) -> str:
    """The `reason` for a failure, followed by whatever was measured that may lie behind it."""
    if not (cell.feedback.has_heard(Source.TRACKING) and cell.feedback.has_heard(Source.CAMERA)):
        return reason
    findings = _site_findings(cell)
    if "gusts" not in reason and gusts(cell) > cell.rig.tolerance.position:
        findings.append(f"gusts of wind push the gripper about by {1000 * gusts(cell):.0f} mm")
    machine_findings = _camera_findings(cell) + (_machine_findings(cell) if cell.rig.measured is None else [])
    findings += machine_findings
    if machine_findings and cell.task.handled_ids:  # a tour may be the commissioning itself
        findings.append(_REMEDY)
    return "; ".join([reason, *findings])


def reason_to_distrust(cell: Workcell) -> str:
    """Why the job's own measurement of its blocks proves nothing; empty if it can be trusted.

    An error of the encoders' zeros moves the camera and the block alike, so only landmarks show it. Without those, a
    machine that is known to differ from its drawing in other ways is not taken on trust.
    """
    findings = _camera_findings(cell)
    if not findings and cell.rig.measured is None and len(cell.feedback.world.landmarks) < _LANDMARKS_THAT_VOUCH:
        findings = _machine_findings(cell, counts_lean=gusts(cell) < _STILL_AIR_SHARE * cell.rig.tolerance.position)
    if not findings:
        return ""
    return f"the machine differs from its calibration, so the blocks may be off: {'; '.join([*findings, _REMEDY])}"


def require_a_usable_camera(cell: Workcell) -> None:
    """Raises `JobError` before the fingers go where such a camera has put a block. The diagnosis adds the figures."""
    if cell.feedback.world.misfit > _USELESS_MISFIT_SHARE * cell.rig.tolerance.position:
        raise JobError("the camera's views disagree too much to guide the fingers")


def _camera_findings(cell: Workcell) -> list[str]:
    misfit = cell.feedback.world.misfit
    if misfit <= _MISFIT_SHARE * cell.rig.tolerance.position:
        return []
    return [
        f"things that lie still seem {1000 * misfit:.1f} mm out of place from view to view, so the camera's mount or "
        "lens, the joints' zeros or a landmark's survey are wrong"
    ]


def _site_findings(cell: Workcell) -> list[str]:
    base_from_site = cell.feedback.world.base_from_site
    notable = _SHIFT_SHARE * cell.rig.tolerance.position
    findings = []
    if base_from_site.size and abs(base_from_site[Z]) > notable:
        findings.append(f"the camera measures the ground {1000 * base_from_site[Z]:+.1f} mm from its listed height")
    if base_from_site.size and math.hypot(*base_from_site[XY]) > notable:
        findings.append(f"the landmarks put the site {1000 * math.hypot(*base_from_site[XY]):.1f} mm aside")
    return findings


def _machine_findings(cell: Workcell, counts_lean: bool = True) -> list[str]:
    tracking = cell.feedback.tracking
    findings = []
    lean = float(np.linalg.norm(tracking.rest_lean))
    if counts_lean and lean > _NOTABLE_LEAN and not cell.progress.holding:
        findings.append(f"cables, a slope or wind make the gripper hang {math.degrees(lean):.1f} degrees off plumb")
    if tracking.trims.size:
        largest = np.abs(tracking.trims.reshape(len(Trim), -1)).max(1)
        if largest[Trim.EXTRA_LAG] > _NOTABLE_LAG:
            findings.append(f"the drives lag by {1000 * largest[Trim.EXTRA_LAG]:.0f} ms")
        if largest[Trim.GAIN_ERROR] > _NOTABLE_GAIN_ERROR:
            findings.append(f"a valve's gain is {100 * largest[Trim.GAIN_ERROR]:.0f} % off")
        if largest[Trim.DEAD_BAND] > _NOTABLE_DEAD_BAND:
            findings.append(f"a valve has a dead band of {largest[Trim.DEAD_BAND]:.2g} per second")
    return findings
