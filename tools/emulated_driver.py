"""Runs a driver's node unchanged, with its real library led to the devices of `device_rig.py`. Linux only.

As a node of a graph: `path: tools/emulated_driver.py`, and `args:` with the path of the real node's file.

spidev is led to the emulated IMUs by a preloaded library. librealsense can have a software device only in the process
that reads it, so the camera's is here, and the simulated images come to it through a socket.
"""

import os
import runpy
import sys
import threading
import time
from multiprocessing.connection import Client
from pathlib import Path
from types import SimpleNamespace

import cv2
import emulators
from device_rig import CAMERA_SOCKET

from cranestack.devices import adis16460, realsense
from cranestack.devices.optics import Optics
from cranestack.messages import Image
from cranestack.runtime.slow_motion import SLOWDOWN_VARIABLE

SPI_LIBRARY_VARIABLE = "EMULATED_SPI_LIBRARY"
CALENDAR_LIBRARY_VARIABLE = "EMULATED_CALENDAR_LIBRARY"
"""The paths of `emulators.spi_library`, and of shifted_calendar.c as built for a Pi whose date is wrong."""

_READOUT_DELAY = 0.012
"""s from the middle of an exposure to its frame's timestamp."""


def preload_libraries() -> None:
    """Starts this program again with the emulators' libraries, unless it has them."""
    libraries = " ".join(os.environ.get(name, "") for name in (SPI_LIBRARY_VARIABLE, CALENDAR_LIBRARY_VARIABLE))
    if os.environ.get("LD_PRELOAD") != libraries:
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | {"LD_PRELOAD": libraries})


def slow_clocks(slowdown: float) -> SimpleNamespace:
    """What the drivers use of the module `time`, for a graph in slow motion."""
    return SimpleNamespace(
        monotonic=lambda: time.monotonic() / slowdown,
        time=lambda: time.time() / slowdown,
        sleep=lambda seconds: time.sleep(seconds * slowdown),
    )


def monotonic_offset() -> float:
    """How far (s) this process's monotonic clock is ahead of the rig's. It is zero outside a time namespace."""
    offsets = Path("/proc/self/timens_offsets")
    return float(offsets.read_text().split()[1]) if offsets.exists() else 0.0


def connect_camera(socket: Path, slowdown: float) -> None:
    """From now on, librealsense finds one camera, which shows the images that come through the `socket`."""
    import pyrealsense2 as rs

    cable = Client(str(socket), "AF_UNIX")
    first: Image = cable.recv()
    height, width = first.pixels.shape
    camera = emulators.LiveCamera(width, height, Optics(first.focal, first.center, first.distortion))
    rs.context = lambda: camera.context
    clocks = slow_clocks(slowdown)
    offset = monotonic_offset() / slowdown

    def deliver() -> None:
        while True:
            try:
                image: Image = cable.recv()
            except (EOFError, OSError):
                return
            read_out = image.stamp + offset + _READOUT_DELAY
            clocks.sleep(max(0.0, read_out - clocks.monotonic()))
            on_wall_clock = read_out + clocks.time() - clocks.monotonic()
            camera.deliver(cv2.cvtColor(image.pixels, cv2.COLOR_GRAY2RGB), on_wall_clock, _READOUT_DELAY)

    threading.Thread(target=deliver, name="emulated camera", daemon=True).start()


def main() -> None:
    node = Path(sys.argv[1])
    slowdown = float(os.environ.get(SLOWDOWN_VARIABLE, 1))
    preload_libraries()
    if node.name == "camera.py":
        connect_camera(Path(os.environ["CRANESTACK_DEVICES"]).with_name(CAMERA_SOCKET), slowdown)
    if slowdown != 1:
        adis16460.time = realsense.time = slow_clocks(slowdown)
    runpy.run_path(str(node), run_name="__main__")


if __name__ == "__main__":
    main()
