"""ROS images, depths, point clouds and camera infos, as bags and live topics both carry them."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from cranestack.ros.conventions import UnfitMessage
from cranestack.ros.pictures import depths_of, optics_of, pixels_of, points_of


def ros_image(pixels, encoding, padding=0, is_bigendian=0):
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=77)
    height, width = pixels.shape[:2]
    layout = {"step": rows.shape[1], "is_bigendian": is_bigendian, "data": rows.ravel()}
    return SimpleNamespace(height=height, width=width, encoding=encoding, **layout)


def test_each_encoding_gives_the_same_colour():
    orange = np.full((6, 8, 3), (200, 100, 30), np.uint8)
    luma, blue, red = 122, 81, 177  # by ITU-R BT.601
    messages = [
        ros_image(orange, "rgb8", padding=4),
        ros_image(orange[..., ::-1], "bgr8"),
        ros_image(np.full((6, 8, 4), (30, 100, 200, 255), np.uint8), "bgra8"),
        ros_image(np.tile(np.uint8([[200, 100], [100, 30]]), (3, 4)), "bayer_rggb8"),
        ros_image(np.tile(np.uint8([[100, 30], [200, 100]]), (3, 4)), "bayer_gbrg8"),
        ros_image(np.tile(np.uint8([[blue, luma], [red, luma]]), (6, 4, 1)), "yuv422"),
        ros_image(np.tile(np.uint8([[luma, blue], [luma, red]]), (6, 4, 1)), "yuv422_yuy2"),
        SimpleNamespace(format="rgb8; png compressed bgr8", data=cv2.imencode(".png", orange[..., ::-1])[1]),
    ]
    for message in messages:
        assert pixels_of(message).astype(int) == pytest.approx(orange.astype(int), abs=3), message
    with pytest.raises(UnfitMessage, match="encoding is 'mono16'"):
        pixels_of(ros_image(np.zeros((2, 2), np.uint16), "mono16"))


def test_depths_and_points_come_in_metres_without_their_holes():
    millimetres = ros_image(np.array([[0, 1500]], ">u2"), "16UC1", padding=2, is_bigendian=1)
    metres = ros_image(np.array([[np.inf, 1.5]], "<f4"), "32FC1")
    assert depths_of(millimetres).tolist() == depths_of(metres).tolist() == [[0, 1.5]]

    points = np.array([(9, 1, 2, 3), (9, 0, 0, 0), (9, np.nan, 0, 1), (9, 4, 5, 6)], "<u2,<f4,<f4,<f8")
    fields = [SimpleNamespace(name=n, offset=o, datatype=d) for n, o, d in (("x", 2, 7), ("y", 6, 7), ("z", 10, 8))]
    layout = {"height": 2, "width": 2, "point_step": 18, "row_step": 36, "is_bigendian": False}
    assert points_of(SimpleNamespace(fields=fields, data=points.tobytes(), **layout)).tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(UnfitMessage, match="too few"):
        points_of(SimpleNamespace(fields=fields, data=points.tobytes()[:-1], **layout))


def camera_info(**changes):
    fields = {
        "width": 640,
        "height": 480,
        "distortion_model": "plumb_bob",
        "d": [0.1, 0, 0, 0, 0],
        "k": [500, 0, 319.5, 0, 500, 239.5, 0, 0, 1],
        "p": [510, 0, 321, 0, 0, 510, 240, 0, 0, 0, 1, 0],
        "binning_x": 0,
        "binning_y": 0,
        "roi": SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0),
    }
    return SimpleNamespace(**fields | changes)


@pytest.mark.parametrize(
    ("info", "topic", "size", "expected"),
    [
        (camera_info(), "/color/image_rect_raw", (640, 480), [500, 500, 319.5, 239.5, 0.1]),
        (camera_info(), "/image_rect_color", (640, 480), [510, 510, 321, 240, 0]),
        (camera_info(binning_x=2, binning_y=2), "/image", (320, 240), [250, 250, 159.5, 119.5, 0.1]),
        (
            camera_info(roi=SimpleNamespace(x_offset=100, y_offset=40, width=400, height=300)),
            "/image",
            (400, 300),
            [500, 500, 219.5, 199.5, 0.1],
        ),
    ],
)
def test_what_a_camera_info_states_is_honoured(info, topic, size, expected):
    optics = optics_of(info, topic, *size)
    assert [*optics.focal, *optics.center, optics.distortion[0]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"k": [0] * 9}, "not calibrated"),
        ({"width": 1280, "height": 960}, "for 1280 x 960 pixels"),
        ({"distortion_model": "equidistant", "d": [0, 0, 0, 0]}, "'equidistant'"),
        ({"distortion_model": "rational_polynomial", "d": [0.1] * 8}, "8 coefficients"),
    ],
)
def test_a_camera_info_that_does_not_fit_is_refused(changes, cause):
    with pytest.raises(UnfitMessage, match=cause):
        optics_of(camera_info(**changes), "/image", 640, 480)
