"""A task as editors and web pages leave it is the same task, and one in centimetres is refused."""

import json

import pytest
import yaml

from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.job.unit_check import check_units

TASK = {
    "version": 1,
    "rig": "lab",
    "pickup_area": {"center": [0.56, -0.2], "size": [0.15, 0.15]},
    "blocks": [{"id": 1, "count": 2}],
    "structure": {"kind": "tower", "at": [0.55, 0.15], "courses": 2},
}
YAML = yaml.safe_dump(TASK, default_flow_style=None)
JSON = json.dumps(TASK, indent="\t")


def load(folder, text, encoding="utf-8"):
    (folder / "task").write_text(text, encoding)
    return load_task(folder / "task")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (JSON, "utf-8"),
        ("// of Monday\n" + JSON.replace('"rig"', '/* the small\none */ "rig"').replace("}", ",}"), "utf-16"),
        (YAML.replace(": ", ":\t").replace("\n", "\t# why\n\t\n"), "utf-8"),
        (YAML.replace(" ", "\N{NO-BREAK SPACE}"), "utf-8"),
        (f"```yaml\n{YAML}```\n", "utf-8"),
        (YAML.replace("lab", "LAB").replace("tower", "Tower"), "utf-8"),
        (YAML.replace("0.55", "\N{FULLWIDTH DIGIT ZERO}.55").replace("-0.2", "\N{MINUS SIGN}0.2"), "utf-8"),
        ("# Größe\n" + YAML, "cp1252"),
    ],
)
def test_a_task_reads_the_same_however_it_was_typed(tmp_path, text, encoding):
    task = load(tmp_path, text, encoding)
    assert task.pickup_area.center == (0.56, -0.2)
    assert [slot.box.pose[:3].tolist() for slot in task.slots] == [
        [0.55, 0.15, 0.02],
        pytest.approx([0.55, 0.15, 0.06]),
    ]


def test_slashes_in_a_json_string_start_no_comment(tmp_path):
    with pytest.raises(InputError, match=r"line 3: rig: no rig at .*a /b"):
        load(tmp_path, JSON.replace("lab", "a //b"))


SPARE = [*TASK["blocks"], {"id": 9, "size": [3, 2, 2]}]


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"blocks": SPARE}, "size"),
        ({"blocks": SPARE, "simulation": {"start": {9: {"at": [0.5, 0.4]}}}}, "size"),
        ({"blocks": [{"id": 1, "size": [8, 4, 4]}]}, "size"),
        ({"obstacles": [{"center": [45, 0, 10], "size": [20, 4, 20]}]}, "center"),
        ({"obstacles": [{"center": [0.45, 0, 0.1], "size": [20, 4, 20]}]}, "size"),
        ({"landmarks": [{"id": 200, "at": [45, 10, 0], "marker_size": 0.04}]}, "at"),
        ({"landmarks": [{"id": 200, "at": [0.45, 0.1, 0], "marker_size": 2}]}, "marker_size"),
    ],
)
def test_centimetres_are_refused(tmp_path, machine, changes, key):
    with pytest.raises(InputError, match=f"{key}.*metres, not.*centimetres"):
        check_units(load(tmp_path, json.dumps(TASK | changes)), machine)


def test_a_rooms_wall_and_a_base_plate_are_in_proportion(tmp_path, machine):
    blocks = [*TASK["blocks"], {"id": 9, "size": [0.3, 0.3, 0.01]}]
    wall = {"center": [2, 10, 1.5], "size": [0.2, 28, 3]}
    check_units(load(tmp_path, json.dumps(TASK | {"blocks": blocks, "obstacles": [wall]})), machine)
