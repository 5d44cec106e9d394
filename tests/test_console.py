"""The console without a browser: its gate, who has control, the command line, and what it says."""

import http.client
import json
import math
import stat
import threading
from pathlib import Path

import numpy as np
import pytest
import yaml
from browsing import ConsoleRun
from conftest import EXAMPLES, HANG_TIME
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from cranestack import resources
from cranestack.bench.trial import example, simulate
from cranestack.console.access import ACCESS_FILE, Endpoint
from cranestack.console.desk import Desk, Playthings
from cranestack.console.figure import Figure
from cranestack.console.gestures import spot_under
from cranestack.console.outlook import Outlook
from cranestack.console.requests import JOINED, LEFT, News
from cranestack.errors import InputError
from cranestack.geometry import Box
from cranestack.messages import NO_BLOCK, Job, OperatorState
from cranestack.runtime.graph import load_graph

IDLE = {"version": 1, "rig": "lab", "wait_for_operator": True}
PLAYTHINGS = Playthings(blocks=["1"], nodes=["mpc"], reach=1.0, wind=5.0)
FORWARDS = {"kind": "hold", "jog": [1, 0, 0, 0], "seen": 9.9}


@pytest.fixture(scope="module")
def idle_run(tmp_path_factory):
    run = ConsoleRun(IDLE, tmp_path_factory.mktemp("console"))
    yield run
    run.finish(at_once=True)


def get(run, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", run.access.port, timeout=HANG_TIME)
    connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    response = connection.getresponse()
    return response.status, response.read()


def listening_ports():
    """Of this process, with their addresses as /proc writes them."""
    own = {link.readlink().name for link in Path("/proc/self/fd").iterdir() if link.exists()}
    tables = [Path(f"/proc/self/net/{name}") for name in ("tcp", "tcp6")]
    rows = [line.split() for table in tables if table.exists() for line in table.read_text().splitlines()[1:]]
    return {row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own}


@pytest.mark.xdist_group("console")
def test_nothing_is_served_without_the_token_or_to_another_origin(idle_run):
    token = idle_run.access.token
    for path in ("/", "/console.js", "/scene/12345678/", f"/{token[:-1]}/", f"/{token}x/", f"/?{token}", "/%C3%BC/"):
        assert get(idle_run, path)[0] == 403
    for path in ("/", "/console.js", "/scene/12345678/"):
        assert get(idle_run, f"/{token}{path}")[0] == 200
        assert get(idle_run, f"/{token}{path}", Origin="http://127.0.0.1:1")[0] == 403
        assert get(idle_run, f"/{token}{path}", Origin="null")[0] == 403
        assert get(idle_run, f"/{token}{path}", Host="rebound.invalid", Origin="http://rebound.invalid")[0] == 403
    for path in ("/../server.py", "/..%2Fserver.py", "//etc/passwd", "/scene/12345678/../../x"):
        assert get(idle_run, f"/{token}{path}")[0] == 404

    root = f"ws://127.0.0.1:{idle_run.access.port}"
    for part in ("panel/12345678", "scene/12345678", ""):
        for address, origin in ((f"{root}/{part}", None), (f"{root}/{token}/{part}", "http://127.0.0.1:1")):
            with pytest.raises(InvalidStatus, match="403"):
                connect(address, origin=origin, proxy=None, open_timeout=HANG_TIME)
    assert stat.S_IMODE((idle_run.out / ACCESS_FILE).stat().st_mode) == 0o600


def test_the_console_opens_one_port_on_loopback_and_closes_it(tmp_path):
    before = listening_ports()
    run = ConsoleRun(IDLE, tmp_path)
    assert listening_ports() - before == {f"0100007F:{run.access.port:04X}"}
    run.finish(at_once=True)
    assert not (tmp_path / ACCESS_FILE).exists()


@pytest.mark.xdist_group("console")
def test_the_command_line_commands_and_drives(idle_run, cli):
    run = idle_run
    run.until(lambda: run.job.operator.mode == "paused")

    def operate(*arguments):
        answers = []
        command = threading.Thread(target=lambda: answers.append(cli("operate", run.out, *arguments)))
        command.start()
        run.until(lambda: not command.is_alive(), limit=HANG_TIME)
        run.wait(0.1)
        return answers[0]

    assert operate("speed", 50)[0] == 0
    status = json.loads(operate("status", "--json")[1])
    assert (status["mode"], status["speed"], status["headline"]["title"]) == ("paused", 0.5, "Paused")
    assert {node["state"] for node in status["nodes"]} == {"well"}
    assert operate("set-down") == (1, "", "cranestack: set-down is refused: the gripper holds nothing\n")
    assert operate("go", 0.55, -0.05, 0.22, 10)[:2] == (0, "Arrived\n")
    assert run.grip == pytest.approx([0.55, -0.05, 0.22, math.radians(10)], abs=0.004)
    assert "the goal, a finger is inside the floor" in operate("go", 0.55, 0, 0, 0)[2]
    assert operate("jog", "z", "+", 0.6)[0] == 0
    assert run.grip[2] > 0.23
    assert cli("console", run.out)[1] == f"Console: {run.access.url}\n"


@pytest.mark.long
def test_a_console_that_is_watched_and_then_killed_changes_nothing_in_the_result(tmp_path):
    run = ConsoleRun(example("one_block"), tmp_path)
    with connect(f"{run.access.url.replace('http', 'ws')}panel/12345678", proxy=None, max_size=None):
        run.until_in_mid_carry()
        assert "controls" in run.newest
        run.lockstep.kill("console")
        result = run.finish()
    alone = simulate(example("one_block"), seed=0)
    assert result["success"]
    for key in ("blocks", "duration_s", "off_path_mm", "stops"):
        assert result[key] == alone[key]


def job(stamp=0.0, phase="carry", step=0, **operator):
    state = OperatorState(**operator)
    return Job(stamp, "running", "", phase, 1, "go", NO_BLOCK, np.zeros(4), (), step=step, operator=state)


def desk_with(*visitors, playthings=PLAYTHINGS):
    desk = Desk(playthings, log=print)
    for visitor in visitors:
        desk.hear(News(visitor, JOINED), 0.0)
    return desk


def refusal(desk, visitor, request):
    desk.hear(News(visitor, {"ticket": 7} | request), 10.0)
    return desk.replies[visitor].refusal


def test_one_visitor_has_control_and_any_may_pause():
    desk = desk_with("first", "second")
    paused = job(mode="paused")
    assert not refusal(desk, "first", FORWARDS)
    resume = {"kind": "command", "verb": "resume", "seen": 9.9}
    for request in (FORWARDS, resume, {"kind": "goal", "goal": [1, 1]}, {"kind": "give_up"}):
        assert refusal(desk, "second", request) == "somebody else has control"
    assert desk.command(paused, 10.0) is None
    refusal(desk, "second", FORWARDS | {"jog": [0, 0, 0, 0]})
    assert desk.controls(paused, 10.0).jog.any()

    for stop in ({"kind": "command", "verb": "pause"}, {"kind": "take_over"}):
        refusal(desk, "first", FORWARDS | {"jog": [0, 0, 0, 0]})
        refusal(desk, "first", FORWARDS)
        assert desk.controls(paused, 10.0).jog.any()
        refusal(desk, "second", stop)
        assert refusal(desk, "first", FORWARDS)
        assert not desk.controls(paused, 10.0).jog.any()
    assert desk.command(paused, 10.0).verb == "pause"
    refusal(desk, "second", FORWARDS)
    desk.hear(News("second", LEFT), 10.0)
    assert desk.holder is None
    assert "let go" in refusal(desk, "first", FORWARDS), "a control counts that was held through a take-over"
    assert not desk.controls(paused, 10.0).jog.any()


def test_a_command_is_repeated_until_it_is_answered_and_only_a_pause_outlasts_a_silence():
    desk = desk_with("page")
    refusal(desk, "page", {"kind": "command", "verb": "retry", "seen": 9.5})
    repeats = [desk.command(job(command=4), now) for now in (10.0, 10.1)]
    assert [(command.id, command.stamp) for command in repeats] == [(5, 9.5)] * 2
    assert desk.command(job(command=4), 14.0) is None
    assert desk.replies["page"].refusal == "the sequencer does not answer"
    refusal(desk, "page", {"kind": "command", "verb": "pause"})
    assert desk.command(job(command=4), 100.0).id == 6
    assert desk.command(job(command=6), 100.1) is None
    assert desk.replies["page"].refusal == ""


@pytest.mark.parametrize(
    "request_",
    [
        {},
        {"kind": "left"},
        {"kind": ["hold"]},
        FORWARDS | {"jog": [math.nan, 0, 0, 0]},
        FORWARDS | {"jog": [2, 0, 0, 0]},
        FORWARDS | {"jog": ["1", 0, 0, 0]},
        FORWARDS | {"seen": 99.0},
        {"kind": "goal", "goal": [math.inf, 0]},
        {"kind": "command", "verb": "open", "seen": 9.9},
        {"kind": "disturb", "what": "kill", "node": "simulator"},
        {"kind": "disturb", "what": "shove", "amplitude": 3, "heading": 0},
    ],
)
def test_a_bad_request_is_refused_with_what_would_be_accepted(request_):
    desk = desk_with("page")
    assert "accepted: " in refusal(desk, "page", request_)
    assert not desk.controls(job(mode="paused"), 10.0).jog.any()
    assert desk.command(job(), 10.0) is None
    assert not desk.take_disturbances()


def test_on_real_devices_there_is_nothing_to_play_with():
    desk = desk_with("page", playthings=None)
    assert "not simulated" in refusal(desk, "page", {"kind": "disturb", "what": "kill", "node": "mpc"})
    assert "only in simulation" in refusal(desk, "page", {"kind": "command", "verb": "damping", "seen": 9.9})
    for name in ("hardware", "two-machines", "ros2"):
        graph = load_graph(resources.PROJECT / f"dataflow.{name}.yml", {})
        (console,) = (node for node in graph.nodes if node.id == "console")
        assert console.outputs == ("command", "controls")
        assert console.environment["CRANESTACK_ENABLE"] == "no"


def test_the_time_left_goes_by_the_working_time_alone():
    outlook = Outlook(steps=4)
    for second in range(31):
        is_paused = 4 < second <= 24
        outlook.follow(job(second, "approach", step=second // 30, mode="paused" if is_paused else "working"))
    assert outlook.prospect == (1, 4, 0.25, pytest.approx(30))


def test_the_base_hides_what_lies_behind_it_and_the_moving_arm_does_not_count(machine):
    figure = Figure(machine)
    figure.pose(machine.hanging_at_home(), 0.0)
    eye = np.array([0.0, -2.0, 0.05])
    assert figure.hides(np.array([0.0, 1.0, 0.05]), eye)
    assert not figure.hides(np.array([0.0, -1.0, 0.05]), eye)
    grip = machine.grip_pose(machine.home)[:3]
    assert not figure.hides(grip, eye=grip + (0, 0, 3))


def test_a_click_lands_on_the_nearest_surface():
    box = Box("", np.array([2.0, 0.0, 0.5, math.pi / 2]), np.array([4.0, 1.0, 1.0]))
    eye = np.array([0.0, 0.0, 2.0])
    assert spot_under(eye, np.array([1.0, 0.0, -2.0]), [box], floor=0.0) == pytest.approx([1, 0])
    assert spot_under(eye, np.array([2.0, 1.0, -1.0]), [box], floor=0.0) == pytest.approx([2, 1])
    assert spot_under(eye, np.array([1.0, 0.0, -1.0]), [box], floor=0.0) == pytest.approx([1.5, 0])
    assert spot_under(eye, np.array([1.0, 0.0, 0.1]), [box], floor=0.0) is None


@pytest.mark.parametrize("text", ["http", "70000", "example.invalid:80", "::1:80", "-1", ""])
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError, match="--listen: got"):
        Endpoint.parse(text, "--listen")


def test_what_cannot_have_a_console_is_refused_before_anything_moves(cli, tmp_path):
    out = tmp_path / "run"
    code, _, message = cli("run", EXAMPLES / "playground.yaml", "--out", out)
    assert (code, "run it with --console" in message) == (2, True)

    document = yaml.safe_load((resources.PROJECT / "dataflow.yml").read_text())
    document["nodes"] = [node for node in document["nodes"] if node["id"] != "console"]
    for node in document["nodes"]:
        node["inputs"] = {name: source for name, source in node["inputs"].items() if "console/" not in str(source)}
    (tmp_path / "dataflow.yml").write_text(yaml.safe_dump(document))
    code, _, message = cli("run", "--console", "--graph", tmp_path / "dataflow.yml", "--out", out)
    assert (code, "has no console" in message) == (2, True)

    with Endpoint("127.0.0.1", 0).bind() as taken:
        code, _, message = cli("run", "--console", "--listen", taken.getsockname()[1], "--out", out)
    assert (code, "Address already in use" in message) == (1, True)
    assert not out.exists()
    assert "no job with a console" in cli("operate", tmp_path, "pause")[2]
