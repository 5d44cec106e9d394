"""Adds speedometer.py to a copy of the graph, runs that, and reads the new stream back from the recording.

You would make the same two edits to your project's dataflow.yml by hand.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

import cranestack

with tempfile.TemporaryDirectory() as folder:
    project = Path(folder)
    subprocess.run([sys.executable, "-m", "cranestack", "init", project], check=True, capture_output=True)

    graph = yaml.safe_load((project / "dataflow.yml").read_text())
    speedometer = {
        "id": "speedometer",
        "path": str(Path(__file__).absolute().with_name("speedometer.py")),
        "inputs": {"tracking": "mpc/tracking", "done": "referee/done"},
        "outputs": ["top_speed"],
    }
    graph["nodes"].append(speedometer)
    recorder = next(node for node in graph["nodes"] if node["id"] == "recorder")
    recorder["inputs"]["top_speed"] = "speedometer/top_speed"
    (project / "dataflow.yml").write_text(yaml.safe_dump(graph, sort_keys=False))

    task = cranestack.load_task("examples/sway_damping.yaml", {"hold": 3})
    result = cranestack.simulate(task, out="out/speedometer", record="no-images", graph=project / "dataflow.yml")

print(*result.log, sep="\n")
speeds = cranestack.open_recording("out/speedometer").stream("top_speed")["speed"].to_numpy()
print(f"The recording holds {len(speeds)} readings, up to {speeds.max():.2f} m/s.")
