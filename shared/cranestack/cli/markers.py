"""`cranestack markers`: the graph's own detector on a photograph."""

import json
from argparse import Namespace

import numpy as np

from cranestack.errors import InputError
from cranestack.files.intrinsics import read_intrinsics
from cranestack.geometry import quaternion_from_rotation
from cranestack.messages import Image
from cranestack.perception.markers import MarkerDetector, read_image

_CLEARLY_BETTER, _CORNER_NOISE = 3.0, 0.1
"""The better of IPPE's poses counts if its misfit, or the corners' noise (px) if more, is so many times smaller."""


def main(options: Namespace) -> int:
    own, pixels = read_intrinsics(options.camera), read_image(options.image)
    if objection := own.objection(pixels.shape[1], pixels.shape[0]):
        raise InputError(f"{options.camera}: {objection}")
    try:
        detector = MarkerDetector(options.dictionary.upper().removeprefix("DICT_"))
    except ValueError as error:
        raise InputError(f"--dictionary: {error}") from error
    image = Image(0.0, pixels, np.array([own.fx, own.fy]), np.array([own.cx, own.cy]), np.array(own.distortion))
    markers = []
    for detection in sorted(detector.detect(image), key=lambda detection: detection.id):
        poses = detection.poses(options.size) or [detection.level_pose(options.size, np.diag([1.0, -1, -1]))]
        misfits = [own.fx * detection.misfit(pose, options.size) for pose in poses]
        ambiguous = len(poses) < 2 or misfits[1] < _CLEARLY_BETTER * max(misfits[0], _CORNER_NOISE)
        quaternion = quaternion_from_rotation(poses[0][:3, :3]).tolist()
        markers.append(
            {"id": detection.id, "xyz": poses[0][:3, 3].tolist(), "quat_wxyz": quaternion, "ambiguous": ambiguous}
        )
        if not options.json:
            x, y, z = poses[0][:3, 3]
            print(f"Marker {detection.id} at {x:.4f} {y:.4f} {z:.4f} m" + ", with an ambiguous tilt" * ambiguous)
    if options.json or not markers:
        print(json.dumps(markers) if options.json else "No marker of that dictionary is in the image.")
    return 0
