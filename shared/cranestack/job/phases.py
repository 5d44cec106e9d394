"""The job's states, which are called phases, and the transitions between them. docs/routine.md draws this table.

A test holds the table against what jobs really do.
"""

from typing import NamedTuple

from cranestack.messages import Phase

BEFORE_THE_GRASP = ("start", "search", "approach", "descend")


class Transition(NamedTuple):
    """The job goes from any of `sources` to `target`, `when` that has happened."""

    sources: tuple[Phase, ...]
    target: Phase
    when: str


TRANSITIONS = (
    Transition(("start", "approach"), "search", "a block or a landmark has not been seen"),
    Transition(("start", "search"), "approach", "the block is known"),
    Transition(("approach",), "descend", "at rest above the block"),
    Transition(("descend",), "grasp", "at rest around the block"),
    Transition(("descend",), "approach", "the block moved, or a shove"),
    Transition(("grasp",), "carry", "gripped"),
    Transition(("grasp",), "approach", "the fingers met nothing"),
    Transition(("carry",), "lower", "at rest above the place"),
    Transition(("carry",), "approach", "the block fell out"),
    Transition(("lower",), "release", "its support bears it"),
    Transition(("lower",), "carry", "a shove, a slip, or it landed aside"),
    Transition(("release",), "retreat", "the fingers are open"),
    Transition(("release",), "carry", "no evidence of support"),
    Transition(("retreat",), "approach", "next block, place it again, or it was parked"),
    Transition(("approach", "hold"), "verify", "all placed, and one not seen since"),
    Transition(("start", "approach", "verify"), "tour", "the task has a tour"),
    Transition(("start", "approach", "tour"), "hold", "the task has a hold"),
    Transition(("start", "approach", "verify", "tour", "hold"), "end", "all done"),
    Transition(("descend",), "search", "restarted, and the block is not known"),
    Transition(("verify",), "hold", "restarted, and the task has a hold"),
)


def is_transition(source: Phase, target: Phase) -> bool:
    return any(source in transition.sources and target == transition.target for transition in TRANSITIONS)


def mermaid_diagram() -> str:
    """The table as a Mermaid state diagram, without the transitions that only a restart brings about."""
    lines = ["stateDiagram-v2", "  [*] --> start"]
    for sources, target, when in TRANSITIONS:
        if not when.startswith("restarted"):
            lines += [f"  {source} --> {target}: {when}" for source in sources]
    return "\n".join(lines)
