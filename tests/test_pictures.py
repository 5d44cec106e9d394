"""Rendering: what it leaves of the process's environment, and the pictures that are drawn for people."""

import json
import os
import subprocess
import sys
from contextlib import closing

import cv2
import numpy as np
import pytest
from conftest import EXAMPLES

from cranestack.files.task import load_task
from cranestack.model.machine import Machine
from cranestack.simulation.picture import Onlooker
from cranestack.simulation.plant import Plant

OPEN_A_CONTEXT = """
import json, os, pathlib
before = dict(os.environ)
from cranestack.simulation.rendering import open_context
open_context(64, 64).free()
threads = [path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")]
mesa_threads = [name for name in threads if name.startswith("llvmpipe")]
print(json.dumps({"unchanged": dict(os.environ) == before, "mesa_threads": len(mesa_threads)}))
"""


def open_a_context(**variables):
    """What a fresh process reports after its first OpenGL context, with no other rendering variables than these."""
    ours = ("LP_NUM_THREADS", "PYOPENGL_PLATFORM", "MUJOCO_GL")
    environment = {name: value for name, value in os.environ.items() if name not in ours} | variables
    command = [sys.executable, "-c", OPEN_A_CONTEXT]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def test_mesa_draws_in_the_callers_thread_and_the_environment_is_left_as_it_was():
    assert open_a_context() == {"unchanged": True, "mesa_threads": 0}


def test_the_users_own_number_of_rendering_threads_is_kept():
    report = open_a_context(LP_NUM_THREADS="2")
    assert report["unchanged"]
    if report["mesa_threads"] == 0:
        pytest.skip("this computer does not render with Mesa's software renderer")
    assert report["mesa_threads"] >= 2


@pytest.mark.parametrize("name", ["wall_crossing", "boom_wall", "gantry_stack"])
def test_a_picture_is_bright_shows_the_whole_crane_and_has_shadows_but_no_speckles(name):
    task = load_task(EXAMPLES / f"{name}.yaml")
    machine = Machine(task.rig)
    with closing(Onlooker(task, machine, seed=0)) as onlooker:
        picture = onlooker.look(Plant(task, machine, seed=0).data.qpos)
    grey = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)
    floor = np.median(grey)
    assert floor > 220
    saturation = cv2.cvtColor(picture, cv2.COLOR_RGB2HSV)[..., 1]
    assert np.count_nonzero(saturation > 128) > 2000

    # Only shadows may reach the picture's edge, and those fall away from the top and the left.
    is_floor = np.abs(grey - floor) < 8
    assert is_floor[0].all()
    assert is_floor[:, 0].all()

    is_shadow = (saturation < 20) & (grey > 0.6 * floor) & (grey < 0.8 * floor)
    assert np.count_nonzero(is_shadow) > 2000
    _, _, patches, _ = cv2.connectedComponentsWithStats((~is_floor).astype(np.uint8))
    assert patches[:, cv2.CC_STAT_AREA].min() > 20
