"""The site as the range sensor has seen it: what is solid, what is unseen, and how far ahead the way is in view."""

from cranestack.mapping.service import MappingService
from cranestack.messages import Depth, GripperState, Job, JointState, PassiveState, Path, Scan, Tracking, World
from cranestack.perception.range_views import RangeViews
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

STRIDE = 2
"""Every second row and column of a depth image, or every second return of a scan, is enough for the map's cells."""


class SiteMapStage(Stage):
    """Sends a `site_map` for each view, and at each tick while there are none. It saves nothing: after a restart the
    whole site is unseen again, and the crane looks anew."""

    modelled_delay = 0.03
    nap = 0.03
    niceness = 5

    @classmethod
    def is_needed(cls, context: Context) -> bool:
        return context.task.map

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._views = RangeViews(context.task, context.machine, context.calibration.hand_eye, context.log, STRIDE)
        self._service = MappingService(context.task, context.machine)
        if self._service.cell > context.task.rig.map_cell:
            context.log(f"The site is large, so the map's cells are {self._service.cell:.3f} m wide.")

    def on_depth(self, depth: Depth) -> None:
        self._views.add(depth, self.context.now)
        self._map_what_is_ready()

    def on_scan(self, scan: Scan) -> None:
        self._views.add(scan, self.context.now)
        self._map_what_is_ready()

    def on_joint_state(self, state: JointState) -> None:
        self._views.add_joints(state)
        self._map_what_is_ready()

    def on_passive_state(self, state: PassiveState) -> None:
        self._views.add_passive(state)

    def on_gripper_state(self, state: GripperState) -> None:
        self._views.add_gripper(state)

    def on_job(self, job: Job) -> None:
        self._views.add_job(job)
        self._service.job = job

    def on_world(self, world: World) -> None:
        self._views.set_site(world.base_from_site)
        self._service.world = world

    def on_path(self, path: Path) -> None:
        self._service.path = path

    def on_tracking(self, tracking: Tracking) -> None:
        self._service.tracking = tracking

    def on_tick(self) -> None:
        trouble = self._views.trouble(self.context.now)
        if trouble:
            self.context.send("site_map", self._service.site_map(trouble))

    def _map_what_is_ready(self) -> None:
        for view in self._views.ready(newest_only=True):
            self._service.see(view)
            self.context.send("site_map", self._service.site_map(self._views.trouble(self.context.now)))


if __name__ == "__main__":
    run(SiteMapStage)
