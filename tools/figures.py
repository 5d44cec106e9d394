"""Measures every figure of docs/benchmarks.md, one after the other. That takes several hours on two cores.

python tools/figures.py DIR [NAME ...]

Each measurement leaves DIR/NAME.txt, and a benchmark also its plot DIR/NAME.png. One that has left its text is not made
again, so an interrupted run carries on. Leave the computer alone meanwhile, since some figures are times.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from cranestack import resources

BENCH = "-m cranestack bench"
PLOT = "--plot {out}.png"
MEASUREMENTS = {
    "mpc": [f"{BENCH} mpc {PLOT}"],
    "sway": [f"{BENCH} sway {PLOT}"],
    "planner": [f"{BENCH} planner --count 20 {PLOT}"],
    "pace-lab": ["tools/pace_campaign.py lab --count 6"],
    "pace-boom": ["tools/pace_campaign.py boom --count 4"],
    "ordinary": ["tools/safety_campaign.py ordinary"],
    "harsh": [f"{BENCH} assembly --example wall_crossing --count 8 {PLOT}"],
    "wall": [f"{BENCH} assembly --example wall --nominal --count 1 {PLOT}"],
    "boom-wall": [f"{BENCH} assembly --example boom_wall --count 1 {PLOT}"],
    "faults": ["tools/safety_campaign.py faults"],
    "obstructions": ["tools/safety_campaign.py obstructions"],
    "stop": ["tools/costs.py stop wall_crossing", "tools/costs.py stop boom_wall"],
    "busy": ["tools/fault_campaign.py busy --out {out}"],
    "kill": ["tools/fault_campaign.py kill --count 30 --out {out}"],
    "freeze": ["tools/fault_campaign.py freeze --out {out}"],
    "resume": ["tools/fault_campaign.py resume --count 4 --out {out}"],
    "profile": ["-m cranestack run --out {out}", "-m cranestack profile {out}", "-m cranestack report {out}"],
    "recording": ["tools/costs.py recording {out}"],
    "real-data": ["-m pytest --capture=no --quiet tests/test_real_data.py"],
}
"""Python's arguments for each. `{out}` is DIR/NAME."""


def measure(name: str, folder: Path) -> bool:
    """Returns False if a command has failed. What was printed is then in NAME.failed.txt."""
    draft = folder / f"{name}.failed.txt"
    environment = os.environ | {"DORA_ZENOH_MULTICAST": "off"}
    with draft.open("w") as text:
        for line in MEASUREMENTS[name]:
            arguments = [word.format(out=folder / name) for word in line.split()]
            done = subprocess.run([sys.executable, *arguments], cwd=resources.PROJECT, env=environment, stdout=text)
            if done.returncode:
                return False
    draft.replace(folder / f"{name}.txt")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(MEASUREMENTS)}")
    options = parser.parse_args()
    for name in options.names:
        if name not in MEASUREMENTS:
            parser.error(f"NAME: got {name!r}; accepted: {', '.join(MEASUREMENTS)}")
    folder = options.folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    failed = []
    for name in options.names or MEASUREMENTS:
        if (folder / f"{name}.txt").exists():
            print(f"{name}: kept from before", flush=True)
            continue
        print(f"{name}: measuring", flush=True)
        if not measure(name, folder):
            failed.append(name)
    print(f"The figures are in {folder}." + (f" These failed: {', '.join(failed)}." if failed else ""))
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
