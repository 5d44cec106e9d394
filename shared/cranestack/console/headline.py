"""What the crane is doing, and why it is not moving, in plain words."""

from typing import Literal, NamedTuple

from cranestack.console.situation import Situation
from cranestack.messages import NO_BLOCK, GuardState, Job

_OLDEST_JOB = 0.8
"""s."""

_ACTIVITIES = {
    "inspect": "Checking that the gripper is empty",
    "start": "Checking the sensors",
    "search": "Looking for the blocks",
    "approach": "Going to {block}",
    "descend": "Coming down on {block}",
    "grasp": "Gripping {block}",
    "carry": "Carrying {block}",
    "lower": "Lowering {block}",
    "release": "Letting go of {block}",
    "retreat": "Rising from {block}",
    "verify": "Measuring what it has built",
    "tour": "Going on its tour",
    "hold": "Holding still",
    "end": "Ending",
}


class Headline(NamedTuple):
    """A few words, a sentence or none, and a `tone` that says how much attention they need."""

    tone: Literal["working", "waiting", "alarm", "done"]
    title: str
    detail: str = ""


def headline(situation: Situation) -> Headline:
    """What stops the crane comes before what the operator has chosen, and that before what the job is doing."""
    job = situation.job
    guard: GuardState | None = situation.newest.get("guard")
    if job is None:
        return Headline("waiting", "Starting", "The sequencer has not spoken yet.")
    if job.outcome == "failed":
        return Headline("alarm", "Failed", _sentence(job.reason))
    if job.outcome == "done":
        return Headline("alarm" if job.doubts else "done", "Finished", _sentence("; ".join(job.doubts)))
    if situation.age("job") > _OLDEST_JOB:
        return Headline("alarm", "Holding", "The sequencer is silent, so the crane stops where it is.")
    if guard is not None and guard.action == "brake":
        return Headline("alarm", "Braked", _sentence(guard.cause))
    if job.reason:
        return Headline("alarm", "Holding", _sentence(job.reason))
    if job.operator.mode != "working":
        return _with_the_operator(job, guard)
    if guard is not None and guard.action == "stop" and job.phase != "start":
        return Headline("waiting", "Stopped until the load is calm", _sentence(guard.cause))
    activity = _ACTIVITIES[job.phase].format(block="a block" if job.block == NO_BLOCK else f"block {job.block}")
    is_slowed = guard is not None and guard.action == "slow"
    return Headline("working", activity, f"Going slowly, because {guard.cause}." if guard and is_slowed else "")


def _with_the_operator(job: Job, guard: GuardState | None) -> Headline:
    operator = job.operator
    notice = _sentence(operator.notice)
    if operator.mode == "asking":
        return Headline("waiting", operator.notice, "The crane waits until you confirm.")
    if operator.mode == "setting_down":
        return Headline("working", f"Setting block {job.block} down", "It goes onto free ground nearby.")
    if operator.mode == "stuck":
        return Headline("alarm", "Stuck: retry or skip", notice)
    if not operator.damping:
        return Headline("waiting", "The MPC is off", "The joints stand still, and the load swings freely.")
    if guard is not None and guard.action == "stop":
        return Headline("waiting", "Paused, and calming the load", _sentence(guard.cause))
    match operator.driving:
        case "busy":
            return Headline("waiting", "Pausing", notice)
        case "moving":
            return Headline("working", "Driving", "The crane stops when you let go.")
        case "planned":
            return Headline("waiting", "A path is planned", "Hold Go to follow it.")
        case "arrived":
            return Headline("waiting", "Arrived")
        case "blocked":
            return Headline("waiting", "It cannot go that way", notice)
    return Headline("waiting", "Paused", notice)


def _sentence(text: str) -> str:
    if not text:
        return ""
    return text[0].upper() + text[1:] + ("" if text[-1] in ".?" else ".")
