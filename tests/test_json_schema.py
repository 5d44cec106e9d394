"""The published JSON Schemas accept what cranestack accepts, and mark the mistakes that it refuses."""

import copy
import json
import re

import jsonschema
import pytest
import yaml
from conftest import EXAMPLES

from cranestack import resources
from cranestack.errors import InputError
from cranestack.files.devices import load_devices
from cranestack.files.json_schema import FILE_KINDS
from cranestack.files.rig import load_rig
from cranestack.files.task import load_task

SCHEMAS = resources.PROJECT / "schemas"
LOADERS = {"task": load_task, "rig": load_rig, "devices": load_devices}
SAMPLES = {
    "task": EXAMPLES / "wall_crossing.yaml",
    "rig": resources.RIGS / "lab" / "rig.yaml",
    "devices": resources.PROJECT / "devices.yaml",
}
BUNDLED_FILES = [
    *(("task", path) for path in sorted(EXAMPLES.glob("*.yaml"))),
    *(("rig", path) for path in sorted([*resources.RIGS.glob("*/rig.yaml"), *EXAMPLES.glob("*/rig.yaml")])),
    ("devices", SAMPLES["devices"]),
]
LEFT_OUT = object()


def published(kind):
    return json.loads((SCHEMAS / f"{kind}.schema.json").read_text())


def complaints(schema, path):
    """What an editor would mark. It sees the YAML as JSON, in which every key is text."""
    content = json.loads(json.dumps(yaml.safe_load(path.read_text())))
    return [error.message for error in jsonschema.Draft7Validator(schema).iter_errors(content)]


def changed_sample(folder, kind, changes):
    """A copy of the sample file, with the values under those dotted names replaced."""
    content = yaml.safe_load(SAMPLES[kind].read_text())
    for name, value in changes.items():
        *parents, last = [int(part) if part.isdigit() else part for part in name.split(".")]
        section = content
        for parent in parents:
            section = section[parent] if isinstance(section, list) else section.setdefault(parent, {})
        if value is LEFT_OUT:
            del section[last]
        else:
            section[last] = copy.deepcopy(value)
    path = folder / f"{kind}.yaml"
    path.write_text(yaml.safe_dump(content))
    return path


@pytest.mark.parametrize("kind", FILE_KINDS)
def test_the_published_schema_is_current_and_well_formed(cli, kind):
    code, out, _ = cli("schema", kind)
    assert code == 0
    remedy = f"run: cranestack schema {kind} > schemas/{kind}.schema.json"
    assert json.loads(out) == published(kind), remedy
    jsonschema.Draft7Validator.check_schema(published(kind))


@pytest.mark.parametrize(("kind", "path"), BUNDLED_FILES, ids=[f"{p.parent.name}/{p.name}" for _, p in BUNDLED_FILES])
def test_every_bundled_file_fits_its_schema(kind, path):
    assert complaints(published(kind), path) == []


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("task", {"settings.guard": {"slow_at": 0.3, "push_deg": 3, "following_error": None}}),
        ("task", {"settings": None, "tour": None, "simulation": {"plant": None}}),
        ("task", {"simulation.unlisted": [{"center": [0.5, 0, 0.1], "size": [0.1, 0.1, 0.2], "yaw_deg": 720}]}),
        ("task", {"simulation.events": [{"time": 1, "stall": "mpc", "duration": 0.4, "phase": None}]}),
        ("task", {"simulation.events": [{"time": 1, "phase": "carry", "misread": "joints", "error": -0.1}]}),
        ("task", {"simulation.start.1": {"at": [0.55, -0.25]}, "simulation.plant.base_tilt_deg": 10}),
        ("task", {"schedule.1.at": None}),
        ("rig", {"joints.a1": None, "joints.a3.home": 0.5, "hydraulics": None}),
        ("devices", {"camera.source": 218622271234, "imus": None}),
    ],
)
def test_both_the_schema_and_the_checker_accept(tmp_path, kind, changes):
    path = changed_sample(tmp_path, kind, changes)
    assert complaints(published(kind), path) == []
    LOADERS[kind](path)


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        ("task", {"version": LEFT_OUT}, "version is missing"),
        ("task", {"version": 2}, "reads version 1"),
        ("task", {"obstacels": []}, "did you mean obstacles"),
        ("task", {"blocks.0.id": 1.5}, "a whole number"),
        ("task", {"blocks.0.size": [80, 40, 40]}, "not millimetres"),
        ("task", {"pickup_area.center": [0.5, 0, 0]}, "a list of 2 numbers"),
        ("task", {"pickup_area.size": LEFT_OUT}, "size is missing"),
        ("task", {"schedule.0.yaw": 1.57}, "did you mean yaw_deg"),
        ("task", {"schedule.0.on_block": 2}, "exactly one of at and on_block"),
        ("task", {"settings.guard.slow_at": 40}, "0.01 to 1"),
        ("task", {"settings.mpc.weights.positon": 1}, "did you mean position"),
        ("task", {"simulation.plant.base_tilt_deg": 10.1}, "0 to 10 degrees"),
        ("task", {"simulation.start.first": {"at": [0.5, 0]}}, "a finite number"),
        ("task", {"simulation.events": [{"time": 1, "dropout": "lidar"}]}, "accepted: camera"),
        ("task", {"simulation.events": [{"time": 1, "push_deg": 3, "slip": 0.01}]}, "exactly one of"),
        ("task", {"schedule": [], "structure": {"kind": "wall", "at": [0, 0], "courses": 1}}, "needs the key length"),
        ("task", {"schedule": [], "structure": {"kind": "csv", "file": "a.csv", "gap": 0}}, "means nothing for a csv"),
        ("rig", {"gripper.stroke": 85}, "not millimetres"),
        ("rig", {"camera": LEFT_OUT}, "camera is missing"),
        ("rig", {"joints.a2.home": 0.5}, "home or home_deg, not both"),
        ("rig", {"joints.a1.passive": "maybe"}, "true or false"),
        ("rig", {"gripper.links": "hanger"}, "expected a list"),
        ("devices", {"camera.driver": "kinect"}, "accepted: realsense, opencv"),
        ("devices", {"camera.exposure": 8}, "out of range"),
    ],
)
def test_both_the_schema_and_the_checker_refuse(tmp_path, kind, changes, cause):
    path = changed_sample(tmp_path, kind, changes)
    assert complaints(published(kind), path)
    with pytest.raises(InputError, match=cause):
        LOADERS[kind](path)


def test_a_key_is_described_in_the_unit_that_the_file_uses():
    tolerance = published("rig")["properties"]["tolerance"]["properties"]
    assert tolerance["position"]["default"] == 0.003
    assert tolerance["position"]["description"].endswith("from its goal. Unit: m.")
    assert tolerance["yaw_deg"]["default"] == 3
    assert tolerance["yaw_deg"]["description"].endswith("turned from its goal. Unit: degrees.")


def test_no_default_is_offered_where_the_rig_decides():
    task = published("task")["properties"]
    assert "default" not in task["blocks"]["items"]["properties"]["mass"]
    assert "default" not in task["settings"]["properties"]["planner"]["properties"]["clearance"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("examples/wall.yaml", "task"), ("examples/gantry/rig.yaml", "rig"), ("devices.yaml", "devices")],
)
def test_the_files_of_a_new_project_lead_an_editor_to_their_schema(cli, tmp_path, name, kind):
    assert cli("init", tmp_path)[0] == 0
    path = tmp_path / name
    comment = re.match(r"# yaml-language-server: \$schema=(.+)\n", path.read_text())
    assert json.loads((path.parent / comment[1]).read_text()) == published(kind)
    assert complaints(published(kind), path) == []
    LOADERS[kind](path)
