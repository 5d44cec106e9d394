"""Settles which of a bag's topics feeds each of our streams."""

from collections.abc import Collection

from cranestack.errors import InputError
from cranestack.files.ros_names import Topics
from cranestack.ros.bag import Bag
from cranestack.ros.conventions import COMPRESSED_IMAGE, KINDS, OUR_TOPICS, info_topic
from cranestack.ros.pictures import DEPTH_ENCODINGS

ROLES = {
    "joint_state": ("joint_states",),
    "imu": ("imu_upper", "imu_lower"),
    "image": ("image", "camera_info"),
    "depth": ("image", "camera_info", "depth", "depth_info"),
    "scan": ("points",),
}
"""The keys of `Topics` that each stream needs."""

_DESCRIBED = {"camera_info": "image", "depth_info": "depth"}


def choose_topics(bag: Bag, given: Topics, streams: Collection[str]) -> dict[str, str]:
    """The topic for each role that `streams` need. Raises `InputError` if one is missing, or could be several."""
    others = ", ".join(stream for stream in streams if stream not in ROLES)
    if others:
        raise InputError(f"{bag.path}: {others} cannot be played from a bag; these can: {', '.join(ROLES)}")
    chosen: dict[str, str] = {}
    for role in dict.fromkeys(role for stream in streams for role in ROLES[stream]):
        name = getattr(given, role)
        topic = _only_candidate(bag, role, chosen) if name is None else bag.named(name, *KINDS[role])
        taken_by = next((other for other, its_topic in chosen.items() if its_topic == topic), None)
        if taken_by is not None and role not in _DESCRIBED:
            raise InputError(f"{bag.path}: {topic} cannot be both {taken_by} and {role}; name each in a ROS file")
        chosen[role] = topic
    return chosen


def _only_candidate(bag: Bag, role: str, chosen: dict[str, str]) -> str:
    candidates = bag.topics_of(*KINDS[role])
    if role in _DESCRIBED:
        customary = info_topic(chosen[_DESCRIBED[role]]).lstrip("/")
        fitting = [topic for topic in candidates if topic.lstrip("/") == customary]
    elif OUR_TOPICS[role] in candidates:
        fitting = [OUR_TOPICS[role]]
    elif role in ("image", "depth"):
        fitting = [topic for topic in candidates if _holds_depth(bag, topic) == (role == "depth")]
    else:
        fitting = candidates
    if len(fitting) != 1:
        raise InputError(
            f"{bag.path}: does not show which topic is {role}; give topics.{role} in a ROS file. "
            f"It has {KINDS[role][0]} on: {', '.join(candidates) or 'none'}"
        )
    return fitting[0]


def _holds_depth(bag: Bag, topic: str) -> bool:
    message = bag.first(topic).message
    if bag.types[topic] == COMPRESSED_IMAGE:
        return message.format.startswith(tuple(DEPTH_ENCODINGS))
    return message.encoding in DEPTH_ENCODINGS
