"""What the operator's console costs the control loop on dora. docs/console.md has the results.

python tools/console_campaign.py DIR [--count N] [--slow-motion N]

For each seed it runs one block without a console, with its page open, and with its node first suspended and then
killed in the carry. The page is in headless Chromium, which has no GPU and so gets only idle processor time.
"""

import argparse
import contextlib
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from graph_process import GraphProcess
from playwright.sync_api import Browser, Page, sync_playwright

from cranestack import resources
from cranestack.console.access import Access
from cranestack.console.client import visit
from cranestack.recording.reader import Recording

CASES = ("without", "open", "killed")
SUSPENSION = 2.0
"""s."""
VIEWPORT = {"width": 1040, "height": 640}


@contextlib.contextmanager
def chromium(folder: Path) -> Iterator[Browser]:
    launcher = folder / "chromium.sh"
    launcher.write_text(
        f'#!/bin/sh\necho 19 > /proc/self/autogroup\nexec chrt --idle 0 {shutil.which("chromium")} "$@"\n'
    )
    launcher.chmod(0o755)
    with sync_playwright() as playwright:
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=launcher, args=flags)


def open_the_page(browser: Browser, folder: Path) -> Page:
    """The job is paused until the page has connected both its panel and its 3D view."""
    with visit(folder) as console:
        console.ask("command", verb="pause")
    page = browser.new_page(viewport=VIEWPORT)
    page.goto(Access.read(folder).url, timeout=0)
    page.wait_for_selector("#pad button:enabled", timeout=0)
    with visit(folder) as console:
        console.ask("command", verb="resume")
    return page


def deadlines(folder: Path) -> tuple[int, int]:
    """How many the MPC missed from the first descent on, and how many it had."""
    recording = Recording(folder)
    began = next(item.received for item in recording.messages("job") if item.message.phase == "descend")
    counts = [item.message.deadline_misses for item in recording.messages("tracking") if item.received >= began]
    return counts[-1] - counts[0], len(counts)


def run(case: str, seed: int, options: argparse.Namespace, browser: Browser) -> dict:
    folder = options.folder.absolute() / f"{case}-{seed}"
    flags = ["--seed", str(seed), "--out", folder] + ["--console"] * (case != "without")
    if options.slow_motion > 1:
        flags += ["--slow-motion", str(options.slow_motion)]
    graph = GraphProcess(resources.PROJECT / "examples" / "one_block.yaml", *flags)

    with contextlib.ExitStack() as stack:
        stack.callback(lambda: graph.running and graph.kill_all())
        if case != "without":
            graph.wait_for(lambda: graph.phase == "approach")
            stack.callback(open_the_page(browser, folder).close)
        if case == "killed":
            graph.wait_for(lambda: graph.phase == "carry")
            process = graph.nodes()["console"]
            os.kill(process, signal.SIGSTOP)
            time.sleep(SUSPENSION * options.slow_motion)
            os.kill(process, signal.SIGKILL)
        return graph.finish(folder) | {"deadlines": deadlines(folder)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=3, help="seeds, from 0")
    parser.add_argument("--slow-motion", type=int, default=1)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    failures = 0
    with chromium(options.folder.absolute()) as browser:
        for seed in range(options.count):
            for case in CASES[seed % len(CASES) :] + CASES[: seed % len(CASES)]:
                result = run(case, seed, options, browser)
                failures += not result["success"]
                missed, cycles = result["deadlines"]
                error = result["blocks"][0]["position_error_mm"]
                print(
                    f"seed {seed}, {case}: {missed} of {cycles} deadlines missed, {error:.2f} mm, "
                    f"{len(result['stops'])} stops, {result['reason'] or 'success'}",
                    flush=True,
                )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
