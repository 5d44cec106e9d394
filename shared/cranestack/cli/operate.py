"""`cranestack operate`: the console's commands, from a terminal or a script."""

import json
import math
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from cranestack.cli.common import EXIT_DONE, EXIT_FAILED, tell
from cranestack.console.access import require_the_extra
from cranestack.console.requests import Refused

if TYPE_CHECKING:
    from cranestack.console.client import Visit

_STATUS_VERSION = 1
_STATUS_KEYS = ("headline", "running", "holding", "progress", "grip", "mpc", "nodes")
_ANSWER_TIME = 5.0
"""s."""
_AXES = ("x", "y", "z", "yaw")


def main(options: Namespace) -> int:
    """It fails if the command is refused, and then says why."""
    require_the_extra()
    from cranestack.console.client import visit

    with visit(options.folder) as console:
        refusal = ""
        try:
            if options.take_over:
                console.ask("take_over")
            _carry_out(console, options)
        except Refused as error:
            refusal = str(error)
        frame = console.frame
    if options.json:
        choices = {key: frame["operator"][key] for key in ("mode", "speed", "asks")}
        status = {key: frame[key] for key in _STATUS_KEYS}
        print(json.dumps({"version": _STATUS_VERSION, "refusal": refusal or None, **choices, **status}))
    elif refusal:
        tell(f"{options.action} is refused: {refusal}")
    else:
        print(*_status_lines(frame, in_full=options.action == "status"), sep="\n")
    return EXIT_FAILED if refusal else EXIT_DONE


def _carry_out(console: "Visit", options: Namespace) -> None:
    match options.action:
        case "status":
            pass
        case "go":
            _go(console, [options.x, options.y, options.z, math.radians(options.yaw_deg)])
        case "jog":
            _jog(console, options.axis, options.direction, options.seconds)
        case "speed":
            console.ask("command", verb="speed", value=options.percent / 100)
        case "ask":
            console.ask("command", verb="ask", value=int(options.state == "on"))
        case verb:
            console.ask("command", verb=verb.replace("-", "_"))


def _driving(console: "Visit") -> str:
    """Raises `Refused` unless the job is paused."""
    operator = console.frame["operator"]
    if operator["mode"] not in ("paused", "stuck"):
        raise Refused("the job is not paused")
    return operator["driving"]


def _await_rest(console: "Visit") -> None:
    while _driving(console) in ("busy", "moving"):
        console.next_frame()


def _go(console: "Visit", pose: list[float]) -> None:
    """The crane moves only while this process lives and answers."""
    _await_rest(console)
    console.ask("goal", goal=pose)
    give_up = console.frame["time"] + _ANSWER_TIME
    while True:
        operator = console.frame["operator"]
        if operator["goal"] != pose:
            if console.frame["time"] > give_up:
                raise Refused(f"the crane does not take the goal: {console.frame['headline']['detail']}")
        elif _driving(console) == "arrived":
            return
        elif _driving(console) == "blocked":
            raise Refused(operator["notice"])
        console.hold(go=True)


def _jog(console: "Visit", axis: str, direction: str, seconds: float) -> None:
    """One that ends early, short of something, counts as refused."""
    _await_rest(console)
    stick = [(1 if direction == "+" else -1) * (name == axis) for name in _AXES]
    end = console.frame["time"] + seconds
    has_moved = False
    while console.frame["time"] < end and not (has_moved and _driving(console) == "blocked"):
        console.hold(stick)
        has_moved = has_moved or _driving(console) == "moving"
    console.hold()
    _await_rest(console)
    if _driving(console) == "blocked":
        raise Refused(console.frame["operator"]["notice"])
    if not has_moved:
        headline = console.frame["headline"]
        raise Refused(f"the crane has not moved: {headline['detail'] or headline['title']}")


def _status_lines(frame: dict[str, Any], in_full: bool) -> list[str]:
    headline = frame["headline"]
    lines = [": ".join(filter(None, (headline["title"], headline["detail"])))]
    if not in_full:
        return lines
    progress = frame["progress"]
    left = "" if progress["seconds_left"] is None else f", about {progress['seconds_left']:.0f} s left"
    lines.append(f"{progress['placed']} of {progress['total']} blocks placed{left}.")
    lines.append(f"Speed {100 * frame['operator']['speed']:.0f} %{', asking first' * frame['operator']['asks']}.")
    if frame["grip"]:
        lines.append(
            "The grip is at x {x:.3f} m, y {y:.3f} m, z {z:.3f} m, yaw {yaw_deg:.1f} deg.".format(**frame["grip"])
        )
    remarks = [f"{node['node']}: {node['remark']}." for node in frame["nodes"] if node["remark"]]
    return lines + (remarks or ["All nodes are well."])
