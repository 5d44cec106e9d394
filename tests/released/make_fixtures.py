"""Writes the fixtures beside this file. Run it with the released cranestack on PYTHONPATH: see README.md."""

import contextlib
import json
import shutil
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from cranestack import resources
from cranestack.cli.main import main as cranestack
from cranestack.link import protocol
from cranestack.messages import Job, Message
from cranestack.recording.recorder import Recorder
from cranestack.runtime.lockstep import Lockstep

HERE = Path(__file__).resolve().parent
RECORDED_TIME = 4.0
"""s."""
RECORDED_IMAGES = 2
PROJECT_PLACEHOLDER = "@PROJECT@"


def run_one_block(out: Path, record: str, interrupt_at: Callable[[Message], bool] = lambda message: False) -> None:
    """Runs the task in lock-step, and presses Ctrl-C at the first message for which `interrupt_at` holds."""
    publish = Lockstep.publish

    def publish_or_interrupt(runner: Lockstep, sender: str, stream: str, message: Message, *rest: Any) -> None:
        if stream != "done" and interrupt_at(message):
            raise KeyboardInterrupt
        publish(runner, sender, stream, message, *rest)

    with mock.patch.object(Lockstep, "publish", publish_or_interrupt):
        cranestack(
            ["run", "examples/one_block.yaml", "--lockstep", "--seed", "7", "--record", record, "--out", str(out)]
        )


def record_the_start(out: Path) -> None:
    add = Recorder.add

    def add_few_images(recorder: Recorder, stream: str, array: Any, details: dict[str, Any], now: float) -> None:
        if stream != "image" or details["seq"] < RECORDED_IMAGES:
            add(recorder, stream, array, details, now)

    with mock.patch.object(Recorder, "add", add_few_images):
        run_one_block(out, "all", lambda message: message.stamp > RECORDED_TIME)


def pack(folder: Path) -> None:
    def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        if "__pycache__" in member.name:
            return None
        return member.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(HERE / f"{folder.name}.tar.xz", "w:xz") as archive:
        archive.add(folder, folder.name, filter=anonymous)


def datagrams() -> dict[str, str]:
    knots = np.array([[0.5, -1.0], [0.25, 0.0]])
    packets = {
        "command": protocol.encode_command(protocol.Command(7, 1, 1.5, 0.03, knots)),
        "brake": protocol.encode_command(protocol.Command(7, 2, 1.53, 0.03, np.empty((0, 2)))),
        "state": protocol.encode_state(protocol.State(9, 2, 1.5, 1, True, *knots)),
    }
    return {name: packet.hex() for name, packet in packets.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project = Path(scratch) / "project"
        recorded = Path(scratch) / "recorded"
        interrupted = Path(scratch) / "interrupted"
        finished = Path(scratch) / "finished"
        cranestack(["init", str(project)])
        with contextlib.chdir(project):
            record_the_start(recorded)
            run_one_block(interrupted, "none", lambda message: isinstance(message, Job) and message.phase == "lower")
            run_one_block(finished, "none")
        for run in (recorded, interrupted):
            (run / "result.png").unlink()
            description = run / "run.json"
            description.write_text(description.read_text().replace(str(project), PROJECT_PLACEHOLDER))
        rigs = Path(shutil.copytree(resources.RIGS, Path(scratch) / "rigs"))
        for folder in (project, rigs, recorded, interrupted):
            pack(folder)
        shutil.copy(finished / "result.json", HERE)
    (HERE / "datagrams.json").write_text(json.dumps(datagrams(), indent=2) + "\n")


if __name__ == "__main__":
    main()
