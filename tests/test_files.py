"""Task, rig and camera files are read as people write them, and a bad one gets a message that leads to the fault."""

import math
import random
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import EXAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

from cranestack import resources
from cranestack.errors import InputError
from cranestack.files.document import MAX_BYTES
from cranestack.files.intrinsics import read_intrinsics
from cranestack.files.schema import finite_number
from cranestack.files.task import load_task
from cranestack.model.machine import Machine

WALL = (EXAMPLES / "wall_crossing.yaml").read_text()


@pytest.fixture
def own_rig(tmp_path):
    """A task beside its own copy of the lab rig, in a folder with an awkward name."""
    folder = shutil.copytree(resources.RIGS / "lab", tmp_path / "Baustelle Süd")
    (folder / "task.yaml").write_text(WALL.replace("rig: lab", "rig: rig.yaml"))
    return folder


def content_of(task):
    """What a task says, in a form that can be compared."""
    obstacles = [[*box.pose, *box.size] for box in task.obstacles]
    return task.blocks, task.schedule, task.pickup_area, task.rig, obstacles


def load_text(folder, text):
    """The task that has `text` after its first line, which is the version."""
    path = folder / "task.yaml"
    path.write_text(f"version: 1\n{text}\n")
    return load_task(path)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_is_valid(cli, path):
    assert cli("check", path)[0] == 0


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("0.04,", "4e-2,").replace("0.003,", "3E-3,").encode(),
        lambda text: ("# Größe 尺寸\n" + text.rstrip()).encode(),
    ],
    ids=["bom", "utf-16", "utf-16 without a mark", "crlf", "exponents", "comment"],
)
def test_files_read_the_same_however_they_are_saved(own_rig, save):
    clean = content_of(load_task(own_rig / "task.yaml"))
    for name in ("task.yaml", "rig.yaml"):
        (own_rig / name).write_bytes(save((own_rig / name).read_text()))
    assert content_of(load_task(own_rig / "task.yaml")) == clean


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}"]))
def test_a_number_reads_back_exactly_in_any_usual_spelling(number, spelling):
    assert finite_number(spelling.format(number)) == number


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "0x10", "1,5", "1 m", "\N{FULLWIDTH DIGIT ONE}"])
def test_what_is_not_a_plain_finite_number_is_not_read_as_one(text):
    assert finite_number(text) is None


def test_overrides_change_their_own_keys_and_keep_the_rest_of_the_rig(tmp_path):
    rig = load_text(
        tmp_path,
        "settings: {mpc: {weights: {yaw: 7, joint_posture: {a3: 9}}}, guard: {push_deg: 4.5}}\n"
        "simulation: {plant: {wind: 2}}",
    ).rig
    assert rig.mpc.weights.yaw == 7
    assert rig.guard.push == pytest.approx(math.pi / 40)
    assert rig.plant.wind == 2
    # These are the lab rig's, and not the defaults.
    assert rig.mpc.weights.position == 20000
    assert rig.mpc.weights.joint_posture == {"a3": 9, "a5": 5}


def test_a_merge_key_fills_in_only_what_a_mapping_leaves_out(tmp_path):
    task = load_text(tmp_path, "blocks: [&first {id: 1, mass: 0.3, size: [0.1, 0.05, 0.03]}, {<<: *first, id: 2}]")
    assert list(task.blocks) == [1, 2]
    assert task.blocks[2].mass == 0.3
    assert task.blocks[2].size == (0.1, 0.05, 0.03)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("{time: 1}", "give exactly one of move_block, push_deg"),
        ("{time: 1, push_deg: 3, slip: 0.01}", "give exactly one of"),
        ("{time: 1, move_block: 1}", "move_block and by go together"),
        ("{time: 1, misread: joints}", "misread and error go together"),
        ("{time: 1, stall: mpc}", "stall: needs a duration"),
        ("{time: 1, slip: 0.01, direction_deg: 90}", "direction_deg: goes with push_deg"),
        ("{time: 1, slip: 0.01, of_block: 1}", "of_block: goes with phase"),
        ("{time: 1, push_deg: 3, duration: 1}", "duration: goes with one of hide_block"),
        ("{time: 1, hide_block: 2}", "there is no block 2; blocks lists: 1"),
    ],
)
def test_an_event_whose_keys_do_not_go_together_is_refused(tmp_path, event, cause):
    with pytest.raises(InputError, match=f"line 5: .*{cause}"):
        load_text(tmp_path, f"blocks: [{{id: 1}}]\nsimulation:\n  events:\n    - {event}")


@pytest.mark.parametrize(
    ("size", "blames_commas"), [("[0,08, 0,04, 0,04]", True), ("'0,08'", True), ("0.08", False), ("[0.08]", False)]
)
def test_decimal_commas_are_blamed_only_where_they_may_be_the_cause(tmp_path, size, blames_commas):
    with pytest.raises(InputError, match="expected a list of 3 numbers") as refusal:
        load_text(tmp_path, f"blocks: [{{id: 1, size: {size}}}]")
    assert ("not a comma" in str(refusal.value)) == blames_commas


def test_a_camera_file_with_an_empty_width_gets_a_message(tmp_path):
    path = tmp_path / "camera.xml"
    path.write_text("<storage><K>500 0 320 0 500 240 0 0 1</K><D>0 0 0 0</D><image_width/></storage>")
    with pytest.raises(InputError, match="image_width: expected a number"):
        read_intrinsics(path)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("obstacles:", "obstacels:", 8, "did you mean obstacles"),
        ("{id: 2}", "{id: two}", 7, "expected a finite number"),
        ("{id: 2}", "{id: 2, mass: .nan}", 7, "expected a finite number"),
        ("{id: 2}", "{id: 1}", 7, "duplicate id 1"),
        ("{id: 2}", "{id: 2, id: 3}", 7, "duplicate key"),
        ("{id: 2}", "{id: 2, size: [80, 40, 40]}", 7, "not millimetres"),
        ("{id: 2}", "{id: 2, size: [0.1, 0.1, 0.04]}", 7, "too wide for the gripper"),
        ("{id: 2}", "{id: 2, mass: 200}", 7, "payload"),
        ("  - {id: 2}", "\t- {id: 2}", 7, "a tab"),
        ("version: 1", "version: 2", 2, "reads version 1"),
        ("rig: lab", "rig: lap", 3, "accepted:"),
        ("at: [0.58, 0.22, 0.02]", "on_block: 2", 11, "placed later"),
        ("[0.58, 0.22, 0.02]", "[1.58, 0.22, 0.02]", 11, "out of reach"),
        ("[0.58, 0.22, 0.02]", "[0.58, 0.0, 0.02]", 11, "inside obstacle 1"),
        ("[0.58, 0.22, 0.02]", "[0.58, 0.22, 0.05]", 11, "would float"),
        ("[0.58, 0.22, 0.02]", "[0.58, 0.22, 0.0]", 11, "inside the floor"),
        ("[0.58, 0.22, 0.02]", "[0.58, 0.03, 0.14]", 11, "would topple"),
        ("[0.58, 0.22, 0.02]", "[0,58, 0,22, 0,02]", 11, "not a comma"),
        ("[0.58, -0.22]", "[1.58, -0.22]", 4, "out of reach"),
    ],
)
def test_a_bad_task_gets_its_file_line_and_cause(cli, tmp_path, old, new, line, cause):
    path = tmp_path / "task.yaml"
    path.write_text(WALL.replace(old, new))
    for command in (["check"], ["run", "--out", tmp_path / "run"]):
        code, out, err = cli(*command, path)
        assert (code, out, err.count("\n")) == (2, "", 1)
        assert f"{path}, line {line}:" in err
        assert cause in err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("old", "new", "line_start", "cause"),
    [
        ("  a7:", "  a8:", "a8:", "no such moving joint"),
        ("stroke: 0.085", "stroke: 85", "stroke:", "not millimetres"),
        ("frame: grip", "frame: hook", "frame: hook", "no link 'hook'"),
        ("5X5_250", "5x5", "blocks:", "unknown dictionary"),
        ("urdf: lab.urdf", "urdf: gone.urdf", "urdf:", "cannot be read"),
        ("cardan_x: {passive: true, ", "cardan_x: {", "joints:", "mark as passive"),
    ],
)
def test_a_bad_rig_gets_its_file_line_and_cause(cli, own_rig, old, new, line_start, cause):
    path = own_rig / "rig.yaml"
    text = path.read_text().replace(old, new)
    path.write_text(text)
    (line,) = [number for number, words in enumerate(text.splitlines(), 1) if words.strip().startswith(line_start)]
    code, _, err = cli("check", own_rig / "task.yaml")
    assert code == 2
    assert f"{path}, line {line}:" in err
    assert cause in err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WALL + "#" * MAX_BYTES, "larger than the limit"),
        ("a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)), "aliases expanded"),
        ("a: " + "[" * 5000, "nested deeper"),
    ],
    ids=["size", "aliases", "depth"],
)
def test_input_past_a_limit_is_refused(tmp_path, text, cause):
    path = tmp_path / "task.yaml"
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        load_task(path)


@pytest.mark.parametrize("name", ["task.yaml", "rig.yaml"])
def test_fuzzed_files_load_or_get_a_message(own_rig, name):
    rng = random.Random(0)
    text = (own_rig / name).read_text()
    refused = 0
    pieces = [*"[]{}:,-&*!|>'\"#%\n\t \0", "1e999", ".inf", "~", "<<: ", "? ", "*a", "&a ", "---\n", "!!binary ", "é"]
    for _ in range(250):
        start = rng.randrange(len(text))
        (own_rig / name).write_text(text[:start] + rng.choice(pieces) + text[start + rng.randrange(6) :])
        try:
            assert np.isfinite(Machine(load_task(own_rig / "task.yaml").rig).home).all()
        except InputError as error:
            refused += 1
            assert str(own_rig) in str(error)
    assert refused > 100


def test_init_copies_a_project_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", tmp_path / "mine")[0] == 0
    edited = tmp_path / "mine" / "operators" / "mpc.py"
    edited.write_text("mine")
    assert cli("init", tmp_path / "mine")[0] == 2
    assert edited.read_text() == "mine"
    assert (tmp_path / "mine" / "calibration" / "lab" / "hand_eye.yaml").is_file()


def test_check_and_rig_load_neither_the_mpc_nor_rich():
    script = f"""
import sys
import cranestack.text_table
from cranestack.cli.main import main
assert main(["check", {str(EXAMPLES / "one_block.yaml")!r}]) == 0
assert main(["rig", "lab"]) == 0
unwanted = [name for name in sys.modules if name.startswith(("cranestack.control", "acados", "rich"))]
assert not unwanted, unwanted
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
