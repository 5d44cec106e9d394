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


def _require_a_pause(console: "Visit") -> None:
    if console.frame["operator"]["mode"] not in ("paused", "stuck"):
        raise Refused("the job is not paused")


def _go(console: "Visit", pose: list[float]) -> None:
    """The crane moves only while this process lives and answers."""
    _require_a_pause(console)
    console.ask("goal", goal=pose)
    while console.frame["operator"]["goal"] != pose or console.frame["operator"]["driving"] != "arrived":
        operator = console.frame["operator"]
        if operator["goal"] == pose and operator["driving"] == "blocked":
            raise Refused(operator["notice"])
        console.hold(go=True)
        _require_a_pause(console)
        if operator["goal"] == pose and console.frame["operator"]["goal"] != pose:
            raise Refused("somebody has paused the crane")


def _jog(console: "Visit", axis: str, direction: str, seconds: float) -> None:
    _require_a_pause(console)
    stick = [(1 if direction == "+" else -1) * (name == axis) for name in _AXES]
    end = console.frame["time"] + seconds
    while console.frame["time"] < end:
        console.hold(stick)
    console.hold()
    while console.frame["operator"]["driving"] == "moving":
        console.next_frame()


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
