"""The newest word from each of the other stages, and the routines that wait for it."""

import enum

from cranestack.files.task import Task
from cranestack.geometry import XYZ, Array, Box, pose_gap
from cranestack.job.interlock import Interlock
from cranestack.job.progress import Progress
from cranestack.job.routine import Condition, Routine, Setback, never
from cranestack.job.world_model import STEADY_VIEWS
from cranestack.link.permit import GuardPermit
from cranestack.messages import NO_BLOCK, BlockState, GripperState, Message, Path, SiteMap, Tracking, World
from cranestack.perception.history import History
from cranestack.planning.known_boxes import known_boxes

_MAP_AGE = 0.7
"""s."""
_LOOK_TIME = 1.0
_GLANCE_TIME = 0.2
"""s of images: after which a block counts as not seen, and that a passing look takes."""
_SHAPE_TIME = 1.0
"""s. Both take so much longer with unmarked blocks, which must be searched for and confirmed in fewer views."""


class Source(enum.Enum):
    """What the job cannot work without: the age (s) from which it is missed, and what that means."""

    TRACKING = 0.4, "the MPC gets no joint states or IMU samples, or is down"
    GRIPPER = 0.5, "the gripper is silent"
    CAMERA = 0.7, "no camera images are coming through"

    def __init__(self, greatest_age: float, meaning_of_silence: str) -> None:
        self.greatest_age = greatest_age
        self.meaning_of_silence = meaning_of_silence


class Feedback:
    """The node sets `gripper`, `world` and `path`, calls `track`, and lets `permit` hear the guard.

    Routines run only once every `Source` has spoken. `now` (s) is the tick's time. `clock` (s) stands still
    while the job is paused, so that no patience runs out meanwhile. A look at a block lasts up to `look_time` (s).
    `waiting_for` is the reason for this tick's wait, if an operator would wonder about it.
    """

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task = task
        self._progress = progress
        self._patience = task.rig.routine.patience
        shape_time = _SHAPE_TIME if task.unmarked_ids else 0.0
        self.look_time = _LOOK_TIME + shape_time
        self._glance_time = _GLANCE_TIME + shape_time
        self._tracking: Tracking | None = None
        self._gripper: GripperState | None = None
        self._world: World | None = None
        self._grip_positions = History()
        self.path: Path | None = None
        self.site_map: SiteMap | None = None
        self.permit = GuardPermit(guarded=False)
        self.interlock = Interlock(task)
        self.now = 0.0
        self.clock = 0.0
        self.waiting_for = ""

    def track(self, tracking: Tracking) -> None:
        self._tracking = tracking
        self._grip_positions.add(tracking.stamp, tracking.pose[XYZ])
        self.interlock.see_grip(tracking)

    @property
    def tracking(self) -> Tracking:
        assert self._tracking is not None
        return self._tracking

    @property
    def gripper(self) -> GripperState:
        assert self._gripper is not None
        return self._gripper

    @gripper.setter
    def gripper(self, state: GripperState) -> None:
        self._gripper = state
        self.interlock.see_fingers(state)

    @property
    def world(self) -> World:
        assert self._world is not None
        return self._world

    @world.setter
    def world(self, world: World) -> None:
        self._world = world

    def _newest(self, source: Source) -> Message | None:
        return {Source.TRACKING: self._tracking, Source.GRIPPER: self._gripper, Source.CAMERA: self._world}[source]

    def has_heard(self, source: Source) -> bool:
        return self._newest(source) is not None

    def is_silent(self, source: Source, now: float) -> bool:
        """A message with a negative stamp is only a memory from before a restart."""
        message = self._newest(source)
        return message is None or message.stamp < 0 or not now - message.stamp < source.greatest_age

    def shape_trouble(self, now: float) -> str:
        """Why unmarked blocks are not being seen; empty if they are, or if the task has none."""
        if not self._task.unmarked_ids:
            return ""
        world = self._world
        if world is not None and world.range_trouble:
            return world.range_trouble
        if world is None or world.range_stamp < 0 or not now - world.range_stamp < Source.CAMERA.greatest_age:
            return "no range data are coming through"
        return ""

    def map_trouble(self, now: float) -> str:
        """Why the site map cannot be gone by; empty if it can."""
        site_map = self.site_map
        if site_map is not None and (site_map.trouble or now - site_map.stamp < _MAP_AGE):
            return site_map.trouble
        return "the site map is not being kept up"

    def grip_position_at(self, time: float) -> Array | None:
        """Where the grip point was measured (m) at a recent `time`."""
        return self._grip_positions.at(time)

    def block(self, id: int) -> BlockState | None:
        return next((block for block in self.world.blocks if block.id == id), None)

    def known_block(self, id: int) -> BlockState:
        """Raises `Setback` for one that the camera has never seen."""
        block = self.block(id)
        if block is None:
            raise Setback(f"block {id} has not been seen")
        return block

    def boxes(self, but: int = NO_BLOCK) -> list[Box]:
        """The known blocks, less the held one and the block `but`."""
        return known_boxes(self._task, self.world, (but, self._progress.held))

    def has_moved(self, id: int, base_from_block: Array, leeway: float = 0.0) -> bool:
        """Whether the camera has the block further from that pose than the rig's tolerance, and than `leeway` (m).

        A turn counts by how far it moves the block's ends.
        """
        block = self.block(id)
        if block is None or not block.count:
            return False
        tolerance = self._task.rig.tolerance
        distance, turn = pose_gap(block.pose, base_from_block)
        half_length = max(self._task.blocks[id].size[:2]) / 2
        return distance > max(tolerance.position, leeway) or turn > max(tolerance.yaw, leeway / half_length)

    def wait(self, condition: Condition, limit: float, reason: str = "") -> Routine[bool]:
        """False if `condition` did not come about within `limit` (s)."""
        end = self.clock + limit
        while not condition():
            if self.clock >= end:
                return False
            self.waiting_for = reason
            yield
        return True

    def pause(self, duration: float) -> Routine[None]:
        yield from self.wait(never, duration)

    def glance(self, found: Condition = never) -> Routine[None]:
        """Waits until `found`, or until a few images from here have come through."""
        until = self.now + self._glance_time
        yield from self.wait(lambda: found() or self.world.stamp > until, self._patience)

    def look(self, id: int, interrupt: Condition = never) -> Routine[BlockState | None]:
        """The block as the camera sees it from now on; None if it does not."""
        since = self.now

        def seen() -> bool:
            block = self.block(id)
            return block is not None and block.seen >= since and block.count >= STEADY_VIEWS

        yield from self.wait(lambda: seen() or interrupt() or self.world.stamp > since + self.look_time, self._patience)
        return self.block(id) if seen() else None
