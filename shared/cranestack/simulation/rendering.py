"""Off-screen OpenGL for MuJoCo, with a message that names the remedy where there is none."""

import os
import sys
from typing import Any

import mujoco
import numpy as np
from numpy.typing import NDArray

from cranestack.errors import SetupError
from cranestack.geometry import Array


def open_context(width: int, height: int) -> Any:
    try:
        if sys.platform == "linux" and os.environ.get("MUJOCO_GL", "egl") in ("egl", "disable"):
            os.environ.setdefault("PYOPENGL_PLATFORM", "egl")
            from mujoco.egl import GLContext
        else:
            from mujoco import GLContext
        context = GLContext(width, height)
        context.make_current()
    except Exception as error:  # the OpenGL bindings raise anything from AttributeError to their own kinds
        raise SetupError(
            "cannot render the simulated camera: install the packages libegl1, libopengl0 and libgl1-mesa-dri "
            f"({type(error).__name__}: {error})"
        ) from error
    return context


class Renderer:
    """`fine` adds shadows and multisampling, which are for people's eyes and slow without a GPU."""

    def __init__(self, model: mujoco.MjModel, width: int, height: int, fine: bool = False) -> None:
        self._model, self._data = model, mujoco.MjData(model)
        model.vis.global_.offwidth, model.vis.global_.offheight = width, height
        model.vis.quality.offsamples, model.vis.quality.shadowsize = (4, 2048) if fine else (0, 0)
        self._gl = open_context(width, height)
        self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._scene, self._options = mujoco.MjvScene(model, model.ngeom + 16), mujoco.MjvOption()
        self._scene.flags[mujoco.mjtRndFlag.mjRND_SHADOW] = fine
        self._scene.flags[mujoco.mjtRndFlag.mjRND_REFLECTION] = False
        self._viewport = mujoco.MjrRect(0, 0, width, height)
        self._pixels = np.empty((height, width, 3), np.uint8)
        self.camera = mujoco.MjvCamera()

    def render(self, qpos: Array) -> NDArray[np.uint8]:
        """RGB with the bottom row first, valid until the next call."""
        model, data = self._model, self._data
        data.qpos = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_camlight(model, data)
        self._gl.make_current()
        mujoco.mjv_updateScene(model, data, self._options, None, self.camera, mujoco.mjtCatBit.mjCAT_ALL, self._scene)
        mujoco.mjr_render(self._viewport, self._scene, self._context)
        mujoco.mjr_readPixels(self._pixels, None, self._viewport, self._context)
        return self._pixels

    def close(self) -> None:
        self._gl.make_current()
        self._context.free()
        self._gl.free()

    def __del__(self) -> None:
        # MuJoCo frees its textures in whichever OpenGL context is current, which may be another renderer's.
        if getattr(getattr(self, "_gl", None), "_context", None) and not sys.is_finalizing():
            self.close()
