"""The delay between a simulated sensor's exposure and its message."""

from collections import deque

from cranestack.messages import TrueScene

_SCENES_KEPT = 200
"""Six seconds of them, which is more than the longest latency that a task may ask for."""


class LateScenes:
    """Keeps the scenes until they are `latency` (s) old."""

    def __init__(self, latency: float) -> None:
        self._latency = latency
        self._scenes: deque[TrueScene] = deque(maxlen=_SCENES_KEPT)

    def add(self, scene: TrueScene) -> None:
        self._scenes.append(scene)

    def take(self, now: float) -> TrueScene | None:
        """The newest scene that is old enough at `now` (s), or None if there is no new one. Older ones are lost."""
        scene = None
        while self._scenes and self._scenes[0].stamp <= now - self._latency:
            scene = self._scenes.popleft()
        return scene
