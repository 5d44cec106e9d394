import random
import shutil

import numpy as np
import pytest
from conftest import EXAMPLES

from cranestack import resources
from cranestack.errors import InputError
from cranestack.files.document import MAX_BYTES
from cranestack.files.task import load_task
from cranestack.model.machine import Machine

WALL = (EXAMPLES / "wall_crossing.yaml").read_text()


@pytest.fixture
def own_rig(tmp_path):
    """A task beside its own copy of the lab rig, in a folder with an awkward name."""
    folder = shutil.copytree(resources.RIGS / "lab", tmp_path / "Baustelle Süd")
    (folder / "task.yaml").write_text(WALL.replace("rig: lab", "rig: rig.yaml"))
    return folder


def essence(task):
    return task.blocks, task.schedule, task.pickup_area, task.rig, [[*b.pose, *b.size] for b in task.obstacles]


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
    clean = essence(load_task(own_rig / "task.yaml"))
    for name in ("task.yaml", "rig.yaml"):
        (own_rig / name).write_bytes(save((own_rig / name).read_text()))
    assert essence(load_task(own_rig / "task.yaml")) == clean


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
    (path := tmp_path / "task.yaml").write_text(WALL.replace(old, new))
    for command in (["check"], ["run", "--out", tmp_path / "run"]):
        code, out, err = cli(*command, path)
        assert (code, out, err.count("\n")) == (2, "", 1)
        assert f"{path}, line {line}:" in err
        assert cause in err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("  a7:", "  a8:", "no such moving joint"),
        ("stroke: 0.085", "stroke: 85", "not millimetres"),
        ("frame: grip", "frame: hook", "no link 'hook'"),
        ("5X5_250", "5x5", "unknown dictionary"),
        ("urdf: lab.urdf", "urdf: gone.urdf", "cannot be read"),
        ("cardan_x: {passive: true, ", "cardan_x: {", "mark as passive"),
    ],
)
def test_a_bad_rig_gets_its_file_and_cause(cli, own_rig, old, new, cause):
    (own_rig / "rig.yaml").write_text((own_rig / "rig.yaml").read_text().replace(old, new))
    code, _, err = cli("check", own_rig / "task.yaml")
    assert code == 2
    assert f"{own_rig / 'rig.yaml'}, line " in err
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
    (path := tmp_path / "task.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_task(path)


@pytest.mark.parametrize("name", ["task.yaml", "rig.yaml"])
def test_fuzzed_files_load_or_get_a_message(own_rig, name):
    rng, text, refused = random.Random(0), (own_rig / name).read_text(), 0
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
    (edited := tmp_path / "mine" / "operators" / "mpc.py").write_text("mine")
    assert cli("init", tmp_path / "mine")[0] == 2
    assert edited.read_text() == "mine"
    assert (tmp_path / "mine" / "calibration" / "lab" / "hand_eye.yaml").is_file()
