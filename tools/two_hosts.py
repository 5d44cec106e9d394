"""A second computer inside this one, with dora's coordinator and both daemons. Linux only.

This program must be in a network namespace of its own, which is the workstation's. The Pi gets another, with its own
clocks and shared memory, and cannot see the workstation's folder. The cable between them is a pair of tun devices.
Unlike netem, that needs no kernel module, and it counts its bytes.
"""

import contextlib
import fcntl
import multiprocessing
import os
import select
import struct
import subprocess
import sys
import time
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from emulated_driver import CALENDAR_LIBRARY_VARIABLE

from cranestack.runtime.launcher import dora_environment

WORKSTATION = "192.0.2.1"
PI = "192.0.2.2"
"""Addresses for documentation. They exist only in the two namespaces."""
MONOTONIC_OFFSET = 259_200
"""s. The Pi was switched on three days earlier."""

_TUN = Path("/dev/net/tun")
_TUNSETIFF = 0x400454CA
_TUN_WITHOUT_HEADER = 0x1001
_MTU = 9000
"""Bytes. Jumbo frames spare the two cores on which all of this runs."""
_START_TIME = 60.0
"""s."""


class _Packet(NamedTuple):
    arrival: float
    data: bytes


def lack() -> str:
    """What this computer lacks for a second one; empty if nothing."""
    return "" if _TUN.exists() else f"two hosts need {_TUN}"


def _open_tun(name: str) -> int:
    descriptor = os.open(_TUN, os.O_RDWR)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH", name.encode(), _TUN_WITHOUT_HEADER))
    return descriptor


def _carry_packets(delay: float, bytes_per_second: float, is_ready: Any, is_cut: Any, carried: Any) -> None:
    """The cable's process. Each way, a packet waits for those before it, and then takes the `delay` (s)."""
    ours, theirs = _open_tun("cable"), _open_tun("cable-pi")
    is_ready.set()
    other_end = {ours: theirs, theirs: ours}
    under_way: dict[int, deque[_Packet]] = {ours: deque(), theirs: deque()}
    busy_until = dict.fromkeys(other_end, 0.0)
    while True:
        arrivals = [packets[0].arrival for packets in under_way.values() if packets]
        patience = max(0.0, min(arrivals) - time.monotonic()) if arrivals else None
        readable, _, _ = select.select(other_end, [], [], patience)
        now = time.monotonic()
        for end in readable:
            try:
                data = os.read(end, _MTU)
            except OSError:
                return  # the Pi's namespace has ended with its daemon
            if not is_cut.value:
                carried.value += len(data)
                busy_until[end] = max(busy_until[end], now) + len(data) / bytes_per_second
                under_way[other_end[end]].append(_Packet(busy_until[end] + delay, data))
        for end, packets in under_way.items():
            while packets and packets[0].arrival <= now:
                with contextlib.suppress(OSError):  # that end is not up yet
                    os.write(end, packets.popleft().data)


class TwoHosts(contextlib.ExitStack):
    """While it is entered, `cranestack run` can start a graph for the machines `workstation` and `pi`.

    Args:
        folder: It gets the Pi's project, `folder`/pi, and the daemons' logs.
        hidden: A folder of the workstation, which the Pi does not have.
        delay: The link's, each way (s).
        bits_per_second: The link's, each way.
        calendar_offset: How far (s) the Pi's date is ahead.
    """

    def __init__(self, folder: Path, hidden: Path, delay: float, bits_per_second: float, calendar_offset: int) -> None:
        super().__init__()
        self.pi_project = folder / "pi"
        self.variables = {"DORA_COORDINATOR_ADDR": WORKSTATION}
        self._folder = folder
        self._hidden = hidden
        self._calendar_offset = calendar_offset
        processes = multiprocessing.get_context("spawn")
        self._cable_is_ready = processes.Event()
        self._is_cut = processes.RawValue("b", False)
        self._carried = processes.RawValue("q", 0)
        arguments = (delay, bits_per_second / 8, self._cable_is_ready, self._is_cut, self._carried)
        self._cable = processes.Process(target=_carry_packets, args=arguments, daemon=True)

    def __enter__(self) -> "TwoHosts":
        super().__enter__()
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise
        return self

    @property
    def carried_bytes(self) -> int:
        """Both ways together."""
        return self._carried.value

    def cut(self, is_cut: bool = True) -> None:
        """Loses every packet from now on, or mends the link. Neither side is told."""
        self._is_cut.value = is_cut

    def nodes_alive(self) -> list[str]:
        """The programs of all nodes, on either computer, that have not ended."""
        programs = []
        ours = f"CRANESTACK_OUT={self._hidden}".encode()
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                environment = (process / "environ").read_bytes()
                if b"DORA_NODE_CONFIG=" in environment and ours in environment:
                    programs.append((process / "cmdline").read_text().rstrip("\0").split("\0")[-1])
        return programs

    def _set_up(self) -> None:
        subprocess.run([sys.executable, "-m", "cranestack", "init", self.pi_project], check=True, capture_output=True)
        self._cable.start()
        self.callback(self._cable.kill)
        if not self._cable_is_ready.wait(_START_TIME):
            raise RuntimeError("the tun devices could not be made")
        _run_shell(f"ip addr add {WORKSTATION} peer {PI} dev cable && ip link set cable mtu {_MTU} up")
        self._start("coordinator", ["dora", "coordinator", "--store", "memory", "--interface", WORKSTATION])
        self._wait_until_dora_says("Coordinator: Running")
        self._start("workstation", ["dora", "daemon", "--machine-id", "workstation"])
        self._start_pi()
        self._wait_until_dora_says("workstation", "pi")

    def _start_pi(self) -> None:
        """Its shell says that it is in the new namespaces, and then waits for its end of the cable."""
        script = f"""
            echo inside && read plugged
            ip link set lo up && ip addr add {PI} peer {WORKSTATION} dev cable-pi && ip link set cable-pi mtu {_MTU} up
            mount -t tmpfs none /dev/shm && mount -t tmpfs none "$0" && exec "$@" >&2
        """
        namespaces = ["unshare", "--net", "--mount", "--time", "--monotonic", str(MONOTONIC_OFFSET)]
        daemon = [*self._on_the_pis_calendar(), "dora", "daemon", "--machine-id", "pi"]
        command = [*namespaces, "--fork", "--kill-child", "sh", "-ec", script, str(self._hidden), *daemon]
        pi = self._start("pi", command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        pi.stdout.readline()
        _run_shell(f"ip link set cable-pi netns {pi.pid}")
        pi.stdin.write(b"plugged\n")
        pi.stdin.flush()

    def _on_the_pis_calendar(self) -> list[str]:
        source = Path(__file__).with_name("shifted_calendar.c")
        library = self._folder / "calendar.so"
        offset = f"-DOFFSET={self._calendar_offset}"
        subprocess.run(["cc", "-shared", "-fPIC", offset, "-o", library, source, "-ldl"], check=True)
        return ["env", f"LD_PRELOAD={library}", f"{CALENDAR_LIBRARY_VARIABLE}={library}"]

    def _start(self, name: str, command: list[str], **pipes: int) -> Any:
        log = self.enter_context((self._folder / f"{name}.txt").open("w"))
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | pipes
        service = self.enter_context(subprocess.Popen(command, cwd=self._folder, env=self._environment(), **streams))
        self.callback(service.kill)
        return service

    def _environment(self) -> dict[str, str]:
        return dora_environment(dict(os.environ) | self.variables)

    def _wait_until_dora_says(self, *words: str) -> None:
        end = time.monotonic() + _START_TIME
        while time.monotonic() < end:
            command = ["dora", "status"] if len(words) == 1 else ["dora", "cluster", "status"]
            answer = subprocess.run(command, env=self._environment(), capture_output=True, text=True, check=False)
            if all(word in answer.stdout for word in words):
                return
            time.sleep(0.2)
        raise RuntimeError(f"dora did not come up; its logs are in {self._folder}: {answer.stdout}{answer.stderr}")


def _run_shell(line: str) -> None:
    subprocess.run(["sh", "-c", line], check=True)
