"""Off-screen OpenGL for MuJoCo, with a message that names the remedy where there is none."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import mujoco
import numpy as np
from numpy.typing import NDArray

from cranestack.errors import SetupError
from cranestack.geometry import Array, transform

_SPARE_GEOMS = 16
"""Room in MuJoCo's scene for what it draws besides the model's geoms, such as sites."""


def open_context(width: int, height: int) -> Any:
    """Makes an OpenGL context for images of that size (px), and makes it current. Its `free` method closes it.

    On Linux that is through EGL, which needs neither a screen nor a GPU, unless MUJOCO_GL asks for something else.
    Raises `SetupError` if there is no OpenGL.
    """
    through_egl = sys.platform == "linux" and os.environ.get("MUJOCO_GL", "egl") in ("egl", "disable")
    # Mesa's software renderer is to draw in the caller's thread: its pool would fight the other stages for cores.
    defaults = {"LP_NUM_THREADS": "0"}
    if through_egl:
        defaults["PYOPENGL_PLATFORM"] = "egl"
    try:
        # Both libraries read their variable once, on the way to the first context.
        with _environment_defaults(defaults):
            if through_egl:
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


@contextmanager
def _environment_defaults(defaults: dict[str, str]) -> Iterator[None]:
    """Sets those of the variables that the user has not set, and takes them away again afterwards."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


class Renderer:
    """Draws `model` off screen, at `width` x `height` px, as seen by its `camera`.

    A `shadow_resolution` (px) above zero adds shadows, which are for people's eyes and slow without a GPU.
    """

    def __init__(self, model: mujoco.MjModel, width: int, height: int, shadow_resolution: int = 0) -> None:
        self._is_open = False
        self._model = model
        self._data = mujoco.MjData(model)
        self.camera = mujoco.MjvCamera()
        model.vis.global_.offwidth = width
        model.vis.global_.offheight = height
        model.vis.quality.offsamples = 0
        model.vis.quality.shadowsize = shadow_resolution

        self._options = mujoco.MjvOption()
        self._scene = mujoco.MjvScene(model, model.ngeom + _SPARE_GEOMS)
        self._scene.flags[mujoco.mjtRndFlag.mjRND_SHADOW] = shadow_resolution > 0
        self._scene.flags[mujoco.mjtRndFlag.mjRND_REFLECTION] = False
        self._viewport = mujoco.MjrRect(0, 0, width, height)
        self._pixels = np.empty((height, width, 3), np.uint8)
        self._depth_buffer = np.empty((height, width), np.float32)

        self._gl = open_context(width, height)
        self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._context.readDepthMap = mujoco.mjtDepthMap.mjDEPTH_ZEROFAR
        self._is_open = True

    def render(self, qpos: Array) -> NDArray[np.uint8]:
        """The world at MuJoCo's `qpos`: RGB, (height, width, 3), bottom row first. The next call overwrites it."""
        model = self._model
        data = self._data
        data.qpos = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_camlight(model, data)
        mujoco.mj_tendon(model, data)
        self._gl.make_current()
        mujoco.mjv_updateScene(model, data, self._options, None, self.camera, mujoco.mjtCatBit.mjCAT_ALL, self._scene)
        if model.vis.quality.shadowsize > 0:
            self._keep_planes_from_casting_shadows()
        mujoco.mjr_render(self._viewport, self._scene, self._context)
        mujoco.mjr_readPixels(self._pixels, None, self._viewport, self._context)
        return self._pixels

    def inverse_depth(self, sample: Callable[[NDArray[np.float32]], NDArray[np.float32]]) -> NDArray[np.float32]:
        """One over the depth (1/m) in the last rendering, at the pixels that `sample` picks from an image like it."""
        self._gl.make_current()
        mujoco.mjr_readPixels(None, self._depth_buffer, self._viewport, self._context)
        eye = self._scene.camera[0]
        return 1 / eye.frustum_far + (1 / eye.frustum_near - 1 / eye.frustum_far) * sample(self._depth_buffer)

    def base_from_camera(self, camera: int) -> Array:
        """The transform (4, 4) from the optical frame of that camera of the model, in the last rendering."""
        base_from_opengl = self._data.cam_xmat[camera].reshape(3, 3)
        return transform(base_from_opengl * (1, -1, -1), self._data.cam_xpos[camera])

    def close(self) -> None:
        """Frees the OpenGL context. A second call does nothing."""
        if self._is_open:
            self._is_open = False
            # MuJoCo frees its textures in whichever OpenGL context is current, which may be another renderer's.
            self._gl.make_current()
            self._context.free()
            self._gl.free()

    def _keep_planes_from_casting_shadows(self) -> None:
        """A floor that casts a shadow speckles itself with it. What MuJoCo takes for decoration casts none."""
        for geom in self._scene.geoms[: self._scene.ngeom]:
            if geom.type == mujoco.mjtGeom.mjGEOM_PLANE:
                geom.category = mujoco.mjtCatBit.mjCAT_DECOR

    def __del__(self) -> None:
        if not sys.is_finalizing():
            self.close()
