"""The console as its users meet it: in a browser. What the crane does is judged by ground truth."""

import http.server
import io
import math
import threading

import numpy as np
import pytest
from browsing import ConsoleRun, Page, chromium, eventually
from conftest import CLEARANCE_MM, assert_safe_success
from PIL import Image

from cranestack import spline
from cranestack.bench.trial import example
from cranestack.console.access import Endpoint
from cranestack.console.playback import Playback
from cranestack.messages import NO_BLOCK
from cranestack.recording.reader import Recording

pytestmark = pytest.mark.xdist_group("browser")

WALL_FACE = 0.16
IDLE = {"version": 1, "rig": "lab", "wait_for_operator": True}
IDLE["obstacles"] = [{"center": [0.58, WALL_FACE + 0.02, 0.2], "size": [0.4, 0.04, 0.4]}]
HOSTILE_NAME = "<img src=x onerror=alert(1)> & ü.yaml"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def pixels_like(page, is_wanted):
    """The (x, y) on the page of the 3D view's pixels whose red, green and blue are wanted.

    The page fades while no frames come, so look again if there are none.
    """
    view = page.tab.locator("#scene").bounding_box()
    view["height"] -= 50  # the legend
    pixels = np.asarray(Image.open(io.BytesIO(page.tab.screenshot(clip=view))).convert("RGB"), int)
    return np.argwhere(is_wanted(*pixels.transpose(2, 0, 1)))[:, ::-1] + (view["x"], view["y"])


def is_crane_orange(red, green, blue):
    return (red > 180) & (blue < 70) & (green < 0.65 * red)


def is_path_green(red, green, blue):
    return (green > red + 60) & (green > blue + 30) & (blue > red + 20)


def is_gripper_blue(red, green, blue):
    return (blue > red + 70) & (green > red + 30)


def test_a_job_is_watched_paused_resumed_set_down_finished_and_played_back(browser, tmp_path, cli):
    run = ConsoleRun(example("one_block"), tmp_path, HOSTILE_NAME, record="all")
    assert f"Console: http://127.0.0.1:{run.access.port}/{run.access.token}/" in run.log
    run.until_in_mid_carry()
    path = run.newest["path"]
    page = Page(browser, run)
    page.click("#pause")
    run.wait(1.5)
    assert run.job.phase == "carry"
    assert run.stands_for(0.5)
    way = spline.evaluate(path.control_points, np.linspace(0, 1, 500))[:, :3]
    distances = np.linalg.norm(way - run.grip[:3], axis=1)
    assert distances.min() < 0.002
    assert distances[-1] > 0.005, "it has only arrived"

    page.until(lambda: len(pixels_like(page, is_crane_orange)) > 200)
    page.until(lambda: len(pixels_like(page, is_path_green)) > 20)
    page.catch_up()
    assert page.text("#title") == "Paused"
    assert page.text("#camera-remark") == "Sees 1"
    assert "mpc" in page.text("#nodes")
    assert page.text("#task") == HOSTILE_NAME

    page.click("#set-down")
    run.until(lambda: run.job.operator.mode == "paused" and run.job.held == NO_BLOCK)
    assert run.block()[2] == pytest.approx(0.02, abs=2e-4)
    assert not run.newest["gripper_state"].holding
    page.click("#resume")
    run.until_in_mid_carry()
    page.click("#pause")
    run.wait(1)
    page.click("#resume")
    assert not page.errors
    assert all(address.startswith((run.access.url, "data:", "blob:")) for address in page.addresses)
    page.tab.close()
    result = run.finish()
    assert_safe_success(result)
    assert result["off_path_mm"] < CLEARANCE_MM["lab"]

    recording = Recording(tmp_path)
    verbs = {item.message.id: item.message.verb for item in recording.messages("command")}
    assert list(verbs.values()) == ["pause", "set_down", "resume", "pause", "resume"]
    assert cli("replay", tmp_path, "--live", "sequencer")[0] == 0
    assert not any(run.access.token.encode() in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    look_at_the_finished_run(browser, recording)


def look_at_the_finished_run(browser, recording):
    playback = Playback(recording, Endpoint("127.0.0.1", 0))
    tab = browser.new_page()
    tab.goto(playback.access.url)
    eventually(lambda: playback.tick() or tab.is_visible("#time"))
    assert not tab.is_visible("#pause")
    jobs = list(recording.messages("job"))
    lowering = next(job.received for job in jobs if job.message.phase == "lower") - jobs[0].received
    tab.fill("#time", f"{lowering + 0.5:.2f}".rstrip("0").rstrip("."))
    eventually(lambda: playback.tick() or tab.inner_text("#title") == "Setting block 1 down")
    assert tab.inner_text("#task") == HOSTILE_NAME
    assert "nothing" not in tab.inner_text("#nodes")
    tab.close()
    playback.close()


def drag_the_gripper(page):
    """By its blue hanger, which is the rightmost blue thing in the scene."""
    looks = []
    page.until(lambda: looks.append(pixels_like(page, is_gripper_blue)) or len(looks[-1]) > 50)
    blue = looks[-1]
    blue = blue[blue[:, 0] > blue[:, 0].max() - 10]
    x, y = np.median(blue, axis=0)
    mouse = page.tab.mouse
    mouse.move(x, y)
    mouse.down()
    mouse.move(x - 50, y, steps=4)
    mouse.up()


def test_an_idle_crane_is_shoved_and_jogged_and_stops_when_its_page_is_closed(browser, tmp_path):
    run = ConsoleRun(IDLE, tmp_path)
    run.until(lambda: run.job.operator.mode == "paused")
    page = Page(browser, run)
    page.expect("disturbance", lambda: drag_the_gripper(page))
    swings = []
    shoved = run.now
    run.until(lambda: swings.append(run.swing) or run.now > shoved + 3)
    assert max(swings) > math.radians(3)
    assert max(swings[-len(swings) // 4 :]) < 0.1 * max(swings)

    page.hold("w", until=lambda: run.job.operator.driving == "blocked")
    page.tab.keyboard.up("w")
    page.catch_up()
    assert "is in the way of a finger" in page.text("#detail")
    assert 0.03 < run.grip[1] < WALL_FACE - 0.05

    page.hold("s", until=lambda: run.newest["tracking"].speed > 0.05)
    page.tab.close()
    run.until(lambda: run.job.motion == "hold", limit=0.7)
    run.wait(1.2)
    assert run.stands_for(0.5)
    assert not page.errors
    assert not run.finish(at_once=True)["collisions"]


GAMEPAD = """
window.pad = {mapping: "standard", axes: [0, 0, 0, 0], buttons: Array.from({length: 16}, () => ({pressed: false}))};
navigator.getGamepads = () => [null, window.pad];
"""


@pytest.mark.long
def test_a_gamepad_a_clicked_place_and_the_play_controls(browser, tmp_path):
    run = ConsoleRun(IDLE, tmp_path)
    run.until(lambda: run.job.operator.mode == "paused")
    run.wait(1.5)
    page = Page(browser, run, GAMEPAD + "pad.axes[3] = -1; pad.buttons[5].pressed = true;")
    page.until(lambda end=run.now + 1: run.now > end)
    assert run.job.operator.driving == "idle", "a shoulder button counts that was down before driving was allowed"
    page.tab.evaluate("pad.buttons[5].pressed = false")
    page.until(lambda end=run.now + 1: run.now > end)
    assert run.job.operator.driving == "idle", "a stick counts without a shoulder button"
    height = run.grip[2]
    while run.grip[2] < height + 0.03:  # the page lets go if frames come too slowly
        assert run.now < 60
        page.tab.evaluate("pad.buttons[5].pressed = true")
        page.until(lambda end=run.now + 1: run.now > end)
        page.tab.evaluate("pad.buttons[5].pressed = false")
        page.catch_up()
    page.until(lambda: run.job.operator.driving == "idle")

    page.until(lambda: len(pixels_like(page, is_gripper_blue)) > 50)
    view = page.tab.locator("#scene").bounding_box()
    page.tab.mouse.click(view["x"] + 0.5 * view["width"], view["y"] + 0.85 * view["height"])
    page.until(lambda: run.job.operator.driving == "planned")
    page.hold("g", until=lambda: run.job.operator.driving == "arrived")
    assert math.dist(run.grip[:2], run.job.operator.goal) < 0.003
    page.tab.keyboard.up("g")

    page.click("#damping")
    page.until(lambda: page.text("#title") == "The MPC is off")
    page.click("#damping")
    page.expect("disturbance", lambda: page.tab.fill("#wind", "2"))
    page.until(lambda: page.text("#wind-now") == "2.0 m/s")
    page.click("#kill", "disturbance")
    page.until(lambda: "mpc: down" in page.text("#nodes"))
    page.until(lambda: "mpc: restarted" in page.text("#nodes") and page.text("#title") != "Holding")
    assert not page.errors
    page.tab.close()
    assert not run.finish(at_once=True)["collisions"]


TRY_A_SOCKET = """address => new Promise((resolve) => {
    const socket = new WebSocket(address);
    socket.onopen = () => resolve("open");
    socket.onerror = () => resolve("refused");
})"""


class EmptyPage(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<body></body>")


def test_a_page_of_another_origin_gets_nothing_even_with_the_token(browser, tmp_path):
    run = ConsoleRun(IDLE, tmp_path)
    other_site = http.server.ThreadingHTTPServer(("127.0.0.1", 0), EmptyPage)
    threading.Thread(target=other_site.serve_forever, daemon=True).start()
    sockets = [f"{run.access.url.replace('http', 'ws')}{part}/12345678" for part in ("panel", "scene")]
    tab = browser.new_page()
    tab.goto(f"http://127.0.0.1:{other_site.server_port}/")
    assert [tab.evaluate(TRY_A_SOCKET, address) for address in sockets] == ["refused", "refused"]
    with tab.expect_response(run.access.url) as framed:
        tab.evaluate(
            "src => document.body.append(Object.assign(document.createElement('iframe'), {src}))", run.access.url
        )
    assert framed.value.status == 403
    tab.goto(run.access.url)
    assert tab.evaluate(TRY_A_SOCKET, sockets[0]) == "open"
    tab.close()
    other_site.shutdown()
    run.finish(at_once=True)
