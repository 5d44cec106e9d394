"""The unmarked blocks that a run found by their shape, for its report."""

import math
from typing import Any

import numpy as np

from cranestack.geometry import XY, rotation_from_quaternion, yaw_of
from cranestack.recording.reader import Recording


def found_boxes(recording: Recording, start: float) -> dict[str, dict[str, Any]]:
    """A row for each id: when and where its box was first found, and how often and how well it was measured.

    Times count from `start` (s), on the clock of the stamps.
    """
    rows: dict[int, dict[str, Any]] = {}
    errors: dict[int, list[float]] = {}
    for item in recording.messages("boxes"):
        for seen in item.message.markers:
            errors.setdefault(seen.id, []).append(math.sqrt(np.linalg.eigvalsh(seen.covariance[XY, XY])[-1]))
            if seen.id not in rows:
                rows[seen.id] = {
                    "found_at_s": round(item.message.stamp - start, 1),
                    "top_xyz": seen.position.round(4).tolist(),
                    "yaw_deg": round(math.degrees(yaw_of(rotation_from_quaternion(seen.quaternion))), 1),
                }
    for id, row in rows.items():
        row |= {"views": len(errors[id]), "median_deviation_mm": round(1000 * float(np.median(errors[id])), 2)}
    return {str(id): rows[id] for id in sorted(rows)}
