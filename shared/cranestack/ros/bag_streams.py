"""A bag's sensor topics as cranestack's streams, with all times in seconds from the bag's start."""

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterator

import numpy as np

from cranestack.errors import InputError
from cranestack.files.ros_names import RosNames
from cranestack.messages import ImuSamples, Message, Scan
from cranestack.model.machine import Machine
from cranestack.perception.imu_samples import SAMPLE_WIDTH, TIME, Sample
from cranestack.recording.reader import Recorded
from cranestack.ros.bag import Bag, Logged
from cranestack.ros.cameras import RosCamera
from cranestack.ros.conventions import NANOSECONDS, STATIC_TRANSFORMS, TRANSFORMS, UnfitMessage, stamp_of
from cranestack.ros.imus import imu_sample
from cranestack.ros.joints import JointCollector, ros_joint_names
from cranestack.ros.pictures import points_of
from cranestack.ros.topic_choice import ROLES, choose_topics
from cranestack.runtime.events import MessageKey

_BATCH_TIME = 0.008
"""s. IMU samples that arrive within so long of the first go together, which gives about the stream's rate."""
_LONGEST_DELAY = NANOSECONDS
"""A stamp that is further from its message's arrival is from another clock."""
_MOST_UNFIT_JOINT_STATES = 1000
"""All joints must have been heard within so many messages."""
_STREAM_OF_ROLE = {"joint_states": "joint_state", "image": "image", "depth": "depth", "points": "scan"}


class BagStreams:
    """Makes `streams` from a bag. It tries each topic's first message at once, and raises `InputError` for a fault.

    `tell` is given what the user should know: the topics that were taken, and what was assumed about their stamps.

    Attributes:
        duration: From the bag's first message to its last (s).
    """

    def __init__(
        self, bag: Bag, machine: Machine, names: RosNames, streams: Collection[str], tell: Callable[[str], None]
    ) -> None:
        self._bag = bag
        self._streams = streams
        self._joint_names = ros_joint_names(machine, names)
        self._topics = choose_topics(bag, names.topics, streams)
        tell(f"{bag.path}: taking {', '.join(f'{topic} as {role}' for role, topic in self._topics.items())}")
        self.duration = (bag.end - bag.start) / NANOSECONDS
        self._camera_settings = machine.rig.camera
        self._stamped = []
        for topic in (topic for role, topic in self._topics.items() if not role.endswith("_info")):
            if bag.is_stamped(topic):
                self._stamped.append(topic)
            else:
                tell(f"{bag.path}: {topic} has no stamps, so its messages' times of arrival are taken")
        self._stamp_origin = self._find_stamp_origin(tell)
        if "joint_state" in streams:
            self._require_all_joints()
        for stream in streams:
            next(self.play([stream]), None)

    def play(self, streams: Collection[str] | None = None) -> Iterator[Recorded]:
        """Yields all of the streams' messages, or those of some, in the order in which the bag received them."""
        wanted = self._streams if streams is None else streams
        counts = {stream: itertools.count() for stream in wanted}
        for received, stream, message in self._converted(wanted):
            yield Recorded(received, stream, MessageKey(0, next(counts[stream])), message)

    def _converted(self, streams: Collection[str]) -> Iterator[tuple[float, str, Message]]:
        topics = {role: self._topics[role] for stream in streams for role in ROLES[stream]}
        with self._explained(topics.get("image", ""), self._bag.start):
            camera = self._camera(topics)
        joints = JointCollector(self._joint_names)
        batch = _ImuBatch()
        converters: dict[str, Callable[..., Message | None]] = {
            "joint_states": joints.add,
            "image": camera.image,
            "depth": camera.depth,
            "points": lambda message, stamp: Scan(stamp, points_of(message)),
        }
        for logged in self._bag.read(set(topics.values())):
            received = (logged.time - self._bag.start) / NANOSECONDS
            yield from batch.take_if_due(received)
            for role in (role for role, topic in topics.items() if topic == logged.topic):
                with self._explained(logged.topic, logged.time):
                    if role in camera.infos:
                        camera.infos[role] = logged.message
                    elif role in ROLES["imu"]:
                        batch.add(role, imu_sample(logged.message, self._stamp(logged)), received)
                    elif _STREAM_OF_ROLE[role] in streams:
                        message = converters[role](logged.message, self._stamp(logged))
                        if message is not None:
                            yield received, _STREAM_OF_ROLE[role], message
        yield from batch.take_if_due(np.inf)

    def _camera(self, topics: dict[str, str]) -> RosCamera:
        """A driver may send a CameraInfo after its picture, and depth before colour, so it gets the first of each."""
        bag = self._bag
        camera = RosCamera(self._camera_settings, topics)
        camera.infos = {role: bag.first(topic).message for role, topic in topics.items() if role.endswith("_info")}
        if "depth" in topics:
            camera.image(bag.first(topics["image"]).message, stamp=0.0)
            for logged in bag.read({STATIC_TRANSFORMS} & set(bag.topics_of(TRANSFORMS))):
                camera.add_static_links(logged.message)
        return camera

    def _stamp(self, logged: Logged) -> float:
        if logged.topic in self._stamped:
            return (stamp_of(logged.message) - self._stamp_origin) / NANOSECONDS
        return (logged.time - self._bag.start) / NANOSECONDS

    def _find_stamp_origin(self, tell: Callable[[str], None]) -> int:
        """The headers' time (ns) at the bag's start. They may count simulated time, or be from another computer."""
        bag = self._bag
        firsts = [bag.first(topic) for topic in self._stamped]
        delays = {logged.topic: logged.time - stamp_of(logged.message) for logged in firsts}
        least = min(delays.values(), default=0)
        for topic, delay in delays.items():
            if delay - least > _LONGEST_DELAY:
                raise InputError(
                    f"{bag.path}: the stamps of {topic} are {(delay - least) / NANOSECONDS:.3g} s behind those of "
                    f"{min(delays, key=delays.__getitem__)}; all sensors must stamp on one clock"
                )
        if 0 <= least <= _LONGEST_DELAY:
            return bag.start
        tell(f"{bag.path}: its stamps are not on its recorder's clock, and are moved by {least / NANOSECONDS:.6g} s")
        return bag.start - least

    def _require_all_joints(self) -> None:
        topic = self._topics["joint_states"]
        collector = JointCollector(self._joint_names)
        listed: dict[str, None] = {}
        for logged in itertools.islice(self._bag.read([topic]), _MOST_UNFIT_JOINT_STATES):
            listed |= dict.fromkeys(logged.message.name)
            with self._explained(topic, logged.time):
                if collector.add(logged.message, self._stamp(logged)) is not None:
                    return
        raise InputError(
            f"{self._bag.path}: {topic} has no position of {', '.join(collector.unheard)}; it lists: "
            f"{', '.join(listed)}. Match the names under joints in a ROS file"
        )

    @contextlib.contextmanager
    def _explained(self, topic: str, time: int) -> Iterator[None]:
        try:
            yield
        except UnfitMessage as cause:
            seconds = (time - self._bag.start) / NANOSECONDS
            raise InputError(f"{self._bag.path}: {topic} at {seconds:.3f} s: {cause}") from None


class _ImuBatch:
    """ROS has a message for each sample of each IMU, and our stream has one for both IMUs' recent samples."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Sample]] = {role: [] for role in ROLES["imu"]}
        self._due: float | None = None

    def add(self, role: str, sample: Sample, received: float) -> None:
        self._rows[role].append(sample)
        if self._due is None:
            self._due = received + _BATCH_TIME

    def take_if_due(self, now: float) -> Iterator[tuple[float, str, Message]]:
        due = self._due
        if due is not None and now >= due:
            upper, lower = (np.array(rows).reshape(-1, SAMPLE_WIDTH) for rows in self._rows.values())
            self._rows = {role: [] for role in self._rows}
            self._due = None
            yield due, "imu", ImuSamples(float(np.append(upper[:, TIME], lower[:, TIME]).max()), upper, lower)
