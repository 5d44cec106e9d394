"""What the operator's console costs the control loop on dora. docs/console.md has the results.

python tools/console_campaign.py DIR [--count N] [--slow-motion N] [--no-browser]

For each seed it runs one block without a console, with its page open, and with its node first suspended and then
killed in the carry. The page is in headless Chromium, which has no GPU and so gets only idle processor time.
"""

import argparse
import contextlib
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from graph_process import GraphProcess

from cranestack import resources
from cranestack.console.access import Access
from cranestack.console.client import visit
from cranestack.errors import SetupError

CASES = ("without", "open", "killed")
SUSPENSION = 2.0
"""s."""


@contextlib.contextmanager
def page_in_chromium(folder: Path) -> Iterator[None]:
    from playwright.sync_api import sync_playwright

    launcher = folder / "chromium.sh"
    launcher.write_text(
        f'#!/bin/sh\necho 19 > /proc/self/autogroup\nexec chrt --idle 0 {shutil.which("chromium")} "$@"\n'
    )
    launcher.chmod(0o755)
    with sync_playwright() as playwright:
        flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--no-proxy-server"]
        page = playwright.chromium.launch(executable_path=launcher, args=flags).new_page()
        page.goto(Access.read(folder).url, timeout=0, wait_until="commit")
        yield


@contextlib.contextmanager
def bare_client(folder: Path) -> Iterator[None]:
    """Takes every frame, as a page on another computer would."""

    def read_frames() -> None:
        with contextlib.suppress(SetupError), visit(folder) as console:
            while True:
                console.next_frame()

    threading.Thread(target=read_frames, daemon=True).start()
    yield


def run(case: str, seed: int, options: argparse.Namespace) -> dict:
    folder = options.folder.absolute() / f"{case}-{seed}"
    flags = ["--seed", str(seed), "--out", folder] + ["--console"] * (case != "without")
    if options.slow_motion > 1:
        flags += ["--slow-motion", str(options.slow_motion)]
    graph = GraphProcess(resources.PROJECT / "examples" / "one_block.yaml", *flags)

    with contextlib.ExitStack() as stack:
        if case != "without":
            graph.wait_for(lambda: Access.read(folder))
            stack.enter_context((bare_client if options.no_browser else page_in_chromium)(folder))
        if case == "killed":
            graph.wait_for(lambda: graph.phase == "carry")
            process = graph.nodes()["console"]
            os.kill(process, signal.SIGSTOP)
            time.sleep(SUSPENSION * options.slow_motion)
            os.kill(process, signal.SIGKILL)
        return graph.finish(folder)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=3, help="seeds, from 0")
    parser.add_argument("--slow-motion", type=int, default=1)
    parser.add_argument("--no-browser", action="store_true", help="a client that only takes the frames")
    options = parser.parse_args()
    failures = 0
    for seed in range(options.count):
        for case in CASES[seed % len(CASES) :] + CASES[: seed % len(CASES)]:
            result = run(case, seed, options)
            failures += not result["success"]
            print(
                f"seed {seed}, {case}: {result['mpc']['deadline_misses']} deadlines missed in "
                f"{result['duration_s']:.1f} s, {result['blocks'][0]['position_error_mm']:.2f} mm, "
                f"{len(result['stops'])} stops, {result['reason'] or 'success'}",
                flush=True,
            )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
