"""The console's page in headless Chromium, beside a lock-step run that waits for the browser."""

import contextlib
import json
import shutil
import time

import pytest
import yaml
from conftest import HANG_TIME
from operating import Run

from cranestack import resources
from cranestack.console.access import Access
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep

FRAME_PERIOD = 0.1
POLL_PERIOD = 0.02
"""s."""
CHROMIUM_FLAGS = (
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.fail("the console's tests need Chromium; on Debian, `make test` installs it")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


def eventually(condition):
    end = time.monotonic() + HANG_TIME
    while not condition():
        assert time.monotonic() < end
        time.sleep(POLL_PERIOD)


class ConsoleRun(Run):
    """`task` in lock-step with its console, in the folder `out`."""

    def __init__(self, task, out, name="task.yaml", record="none"):
        super().__init__()
        self.out = out
        self.log = []
        (out / name).write_text(yaml.safe_dump(task))
        settings = {"TASK": str(out / name), "CONSOLE": "0", "RECORD": record}
        variables = {f"CRANESTACK_{key}": value for key, value in settings.items()}
        graph = load_graph(resources.PROJECT / "dataflow.yml", variables)
        self.lockstep = Lockstep(graph, out, "test", self.log.append, self.observe)
        self.access = Access.read(out)

    def finish(self, at_once=False):
        self.lockstep.run(until=0 if at_once else self.now + 200)
        return json.loads((self.out / "result.json").read_text()) | {"log": self.log}


class Page:
    """Whatever it does, it does on the newest frame and with the run standing still, however slow the browser is."""

    def __init__(self, browser, run, script=""):
        self._run = run
        self.errors = []
        self.addresses = []
        self.tab = browser.new_page(viewport={"width": 1040, "height": 640})
        self.tab.set_default_timeout(1000 * HANG_TIME)
        self.tab.on("pageerror", self.errors.append)
        self.tab.on("request", lambda request: self.addresses.append(request.url))
        self.tab.add_init_script(script)
        with self.tab.expect_request("**/scene/**"):
            self.tab.goto(run.access.url)
        self.catch_up()

    def catch_up(self):
        """Runs on by a frame, and waits until the page shows that."""
        began = self._run.now
        self._run.wait(1.1 * FRAME_PERIOD)
        eventually(lambda: float(self.tab.get_attribute("body", "data-time") or -1) >= began)

    def until(self, condition, limit=30):
        end = self._run.now + limit
        while not condition():
            assert self._run.now < end, self.text("#headline")
            self.catch_up()

    def text(self, selector):
        return self.tab.inner_text(selector)

    def click(self, selector, stream="command"):
        """Returns once the console has sent what came of it."""
        self.catch_up()
        self.expect(stream, lambda: self.tab.click(selector))

    def expect(self, stream, action):
        before = self._run.newest.get(stream)
        action()
        self.until(lambda: self._run.newest.get(stream) is not before)

    def hold(self, key, until):
        """The page lets go of a key when frames come too slowly, and then it is pressed anew."""

        def is_over():
            if not self.tab.locator("#pad .is-held").count():
                self.tab.keyboard.up(key)
                self.tab.keyboard.down(key)
            return until()

        self.until(is_over)
