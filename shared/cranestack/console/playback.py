"""The console of a finished run: the same page, with a time slider in place of the controls."""

import heapq
import time
from collections.abc import Callable
from typing import NoReturn

from cranestack.console.access import Access, Endpoint
from cranestack.console.frame import frame
from cranestack.console.health import Health
from cranestack.console.requests import JOINED, LEFT, Refused, number
from cranestack.console.scene import Scene
from cranestack.console.server import ConsoleServer
from cranestack.console.situation import STREAMS, Situation, Watcher
from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording

_SHOWN_STREAMS = tuple(stream for stream in STREAMS if stream != "true_scene")
_FINEST_PERIOD = 0.1
"""s."""
_MOST_MOMENTS = 4000
"""A longer run is shown in coarser steps, so that it takes no more memory."""
_POLL_PERIOD = 0.03
"""s."""


def moments(recording: Recording, machine: Machine) -> list[Situation]:
    """The run as its console would have shown it, at even steps of time, and at its end."""
    if "job" not in recording.streams:
        raise InputError(f"{recording.run}: its recording has no job, so there is nothing to show")
    watcher = Watcher(recording.task, machine, recording.calibration)
    times = recording.stream("job")["received"]
    due, end = times[0].as_py(), times[-1].as_py()
    period = max(_FINEST_PERIOD, (end - due) / _MOST_MOMENTS)
    streams = [recording.messages(stream) for stream in _SHOWN_STREAMS]
    found = []
    for item in heapq.merge(*streams, key=lambda item: item.received):
        if item.received > end:
            break
        while due < item.received:
            found.append(watcher.situation(due))
            due += period
        watcher.hear(item.stream, item.message, item.received)
    return [*found, watcher.situation(end)]


class Playback:
    """All pages see the same moment, and any of them may choose it. Nothing can be commanded."""

    def __init__(self, recording: Recording, endpoint: Endpoint) -> None:
        listener = endpoint.bind()
        self._task = recording.task
        machine = Machine(self._task.rig)
        self._moments = moments(recording, machine)
        recorded = set(_SHOWN_STREAMS) & set(recording.streams)
        self._health = Health(self._task, read_text(recording.graph.path), recorded)
        self._task_name = str(recording.facts["task"])
        self.access = Access.new(listener, run="")
        self._server = ConsoleServer(listener, self.access)
        self._scene = Scene(self._server.viser, self._task, machine)
        self._visitors: set[str] = set()
        self._shown = self._moments[0]

    def serve(self, announce: Callable[[str], None]) -> NoReturn:
        """Until Ctrl-C."""
        announce(f"Console: {self.access.url}")
        try:
            while True:
                self.tick()
                time.sleep(_POLL_PERIOD)
        finally:
            self.close()

    def tick(self) -> None:
        """Answers what the pages have asked for since the last call."""
        began = self._moments[0].now
        duration = self._moments[-1].now - began
        all_news = list(self._server.take_news())
        for visitor, request in all_news:
            if request is JOINED:
                self._visitors.add(visitor)
            elif request is LEFT:
                self._visitors.discard(visitor)
            else:
                try:
                    wanted = began + number(request, "seek", 0, duration + _FINEST_PERIOD)
                except Refused:
                    continue  # the frame that follows shows that nothing has changed
                self._shown = min(self._moments, key=lambda moment: abs(moment.now - wanted))
        if all_news:
            shown = frame(self._task, self._shown, self._health.of_all(self._shown, running={}))
            shown["task"] = self._task_name
            shown["playback"] = {"at": self._shown.now - began, "duration": duration}
            for visitor in self._visitors:
                self._server.send(visitor, shown)
            self._scene.show(self._shown)

    def close(self) -> None:
        self._server.close()
