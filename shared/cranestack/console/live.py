"""The console of a run that is going on."""

from cranestack.console.access import ACCESS_FILE, CONSOLE_VARIABLE, Access, Endpoint
from cranestack.console.desk import Desk, Playthings, strongest_wind
from cranestack.console.frame import frame
from cranestack.console.gestures import Gestures
from cranestack.console.health import Health
from cranestack.console.requests import News
from cranestack.console.scene import Scene
from cranestack.console.server import ConsoleServer
from cranestack.console.situation import Watcher
from cranestack.runtime.context import Context

_FRAME_PERIOD = 0.09
_ROLL_CALL_PERIOD = 0.4
"""s."""


class LiveConsole:
    """Give the `watcher` each message, and call `tick` about 20 times a second.

    A console that restarts takes its earlier port and token again, so that open pages find it.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.watcher = Watcher(context.task, context.machine, context.calibration)
        self._running: dict[str, int] = {}
        self._last_frame = 0.0
        self._last_roll_call = 0.0

    def open(self) -> None:
        """Call it once the graph is up, since only then is the run's folder known."""
        context = self._context
        self._health = Health(context.task, context.graph_text())
        self._server = self._open_the_server()
        self._scene = Scene(self._server.viser, context.task, context.machine)
        self._playthings = self._find_playthings()
        self._gestures = Gestures(self._server, self._scene, context.task, is_simulated=self._playthings is not None)
        self._desk = Desk(self._playthings, context.log)

    def tick(self) -> None:
        context = self._context
        now = context.now
        desk = self._desk
        job = self.watcher.job
        for news in self._server.take_news():
            if not self._is_stray_click(news):
                desk.hear(news, now)
        command = desk.command(job, now)
        if command is not None:
            context.send("command", command)
        controls = desk.controls(job, now)
        if controls is not None:
            context.send("controls", controls)
        for disturbance in desk.take_disturbances():
            context.send("disturbance", disturbance)
        if desk.replies and now > self._last_frame + _FRAME_PERIOD:
            self.show()

    def show(self) -> None:
        """Sends the present situation to every page."""
        context = self._context
        desk = self._desk
        self._last_frame = context.now
        if context.now > self._last_roll_call + _ROLL_CALL_PERIOD:
            self._last_roll_call = context.now
            self._running = context.running_nodes()
        situation = self.watcher.situation(context.now)
        shared = frame(context.task, situation, self._health.of_all(situation, self._running))
        shared["playthings"] = None if self._playthings is None else self._playthings._asdict()
        for visitor, reply in desk.replies.items():
            control = "free" if desk.holder is None else "yours" if desk.holder == visitor else "taken"
            self._server.send(visitor, shared | {"control": control, "reply": reply._asdict()})
        self._scene.show(situation)
        self._gestures.show(situation)

    def close(self) -> None:
        (self._context.out / ACCESS_FILE).unlink(missing_ok=True)
        self.show()
        self._server.close()

    def _open_the_server(self) -> ConsoleServer:
        context = self._context
        access = Access.read(context.out)
        if access is not None and access.run == context.run:
            listener = Endpoint(access.host, access.port).bind()
        else:
            listener = Endpoint.parse(context.setting("CONSOLE"), CONSOLE_VARIABLE).bind()
            access = Access.new(listener, context.run)
            access.write(context.out)
        server = ConsoleServer(listener, access)
        context.log(f"Console: {access.url}")
        if not access.is_local:
            context.log("Other computers can reach the console, and its traffic is not encrypted.")
        return server

    def _find_playthings(self) -> Playthings | None:
        """None on real devices. The simulator would not come back if it were killed, and nor would this page."""
        context = self._context
        if "disturbance" not in context.outputs or "true_scene" not in context.inputs:
            return None
        outputs = self._health.outputs
        nodes = [node for node in outputs if node != context.node and "true_scene" not in outputs[node]]
        blocks = [str(id) for id in context.task.blocks]
        return Playthings(blocks, nodes, reach=self._scene.size, wind=strongest_wind(context.task.rig))

    def _is_stray_click(self, news: News) -> bool:
        """While the job runs, a click in the scene is no wish to drive, and must not take control."""
        job = self.watcher.job
        return "clicked" in news.request and (job is None or job.operator.mode not in ("paused", "stuck"))
