"""A structure's description becomes places for blocks, in an order in which they can be built."""

import itertools
import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import EXAMPLES, assert_safe_success
from hypothesis import given, settings
from hypothesis import strategies as st

from cranestack.bench.trial import example, simulate
from cranestack.files.task import load_task
from cranestack.geometry import Box
from cranestack.job.statics import Statics
from cranestack.planning.tool import floor_box

HEAD = """version: 1
pickup_area: {center: [0.3, -0.55], size: [0.1, 0.1]}
blocks: [{id: 0, count: 210}, {id: 220, count: 4, size: [0.04, 0.038, 0.04]}]
"""


def task_with(folder, structure, rows=()):
    """A task file with that structure or, if it is None, with a CSV file of those rows."""
    lines = ["x,y,z,yaw_deg", *(",".join(map(str, row)) for row in rows)]
    (folder / "a.csv").write_text("\n".join(lines))
    (folder / "task.yaml").write_text(f"{HEAD}structure: {structure or '{kind: csv, file: a.csv}'}")
    return folder / "task.yaml"


def boxes_of(folder, structure):
    return [slot.box for slot in load_task(task_with(folder, structure)).slots]


@pytest.mark.parametrize(
    ("keys", "courses"),
    [
        ("kind: wall, length: 0.17, gap: 0.004", [[40, 124], [19, 82, 145]]),
        ("kind: wall, length: 0.17, gap: 0.004, bond: stack", [[40, 124], [40, 124]]),
        ("kind: wall, length: 0.25, gap: 0.004, ends: racked", [[40, 124, 208], [82, 166]]),
        ("kind: pyramid, gap: 0", [[40, 120], [80]]),
        ("kind: tower, turn_deg: 90", [[0], [0]]),
        ("kind: corner, length: 0.17, gap: 0.004", [[20, 104, 0, 0], [64, 127, 0, 0]]),
    ],
)
def test_where_the_blocks_go(tmp_path, keys, courses):
    """`courses` holds the x of each block's centre, in mm from the structure's origin."""
    boxes = boxes_of(tmp_path, f"{{{keys}, at: [0.5, 0], courses: 2}}")
    assert len(boxes) == sum(len(course) for course in courses)
    for height, expected in zip((0.02, 0.06), courses, strict=True):
        found = [1000 * (box.pose[0] - 0.5) for box in boxes if math.isclose(box.pose[2], height)]
        assert found == pytest.approx(expected)


def test_the_legs_of_a_corner_take_turns_to_own_it(tmp_path):
    boxes = boxes_of(tmp_path, "{kind: corner, at: [0, 0], length: 0.17, gap: 0.004, courses: 2}")
    second_leg = [box for box in boxes if box.pose[0] == 0]
    assert [1000 * box.pose[1] for box in second_leg] == pytest.approx([64, 127, 20, 104])


def test_each_course_of_a_tower_turns_further(tmp_path):
    boxes = boxes_of(tmp_path, "{kind: tower, at: [0.5, 0], yaw_deg: 10, turn_deg: 30, courses: 3}")
    assert [math.degrees(box.pose[3]) for box in boxes] == pytest.approx([10, 40, 70])


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(
    length=st.floats(0.25, 0.6),
    yaw_deg=st.floats(-180, 180),
    bond=st.sampled_from(["running", "stack"]),
    ends=st.sampled_from(["flush", "racked"]),
)
def test_a_wall_keeps_its_joints_and_fills_its_length(tmp_path_factory, length, yaw_deg, bond, ends):
    gap = 0.004
    block_length = 0.08
    keys = f"length: {length}, yaw_deg: {yaw_deg}, bond: {bond}, ends: {ends}, gap: {gap}"
    boxes = boxes_of(tmp_path_factory.mktemp("wall"), f"{{kind: wall, at: [0, 0], courses: 3, {keys}}}")
    direction = np.array([math.cos(math.radians(yaw_deg)), math.sin(math.radians(yaw_deg))])
    course_ends = []
    for _, blocks in itertools.groupby(boxes, key=lambda box: box.pose[2]):
        spans = [box.footprint() @ direction for box in blocks]
        joints = [after.min() - before.max() for before, after in itertools.pairwise(spans)]
        assert joints == pytest.approx([gap] * len(joints))
        assert spans[0].min() > -1e-9
        course_ends.append(spans[-1].max())
    assert length - block_length - gap < course_ends[0] < length + 1e-6
    if ends == "flush" or bond == "stack":
        assert course_ends == pytest.approx([course_ends[0]] * 3)
    else:
        assert np.diff(course_ends) == pytest.approx([-(block_length + gap) / 2] * 2)


def test_a_cad_table_gives_sizes_and_reads_as_a_spreadsheet_saves_it(tmp_path):
    path = task_with(tmp_path, "{kind: csv, file: a.csv, at: [0.5, 0.1], yaw_deg: 90}")
    (tmp_path / "a.csv").write_text("Wall\nz;x;y;yaw_deg;length;width;height\n0,02;0,1;0;0;0,038;0,04;0,04\n", "utf-16")
    (slot,) = load_task(path).slots
    assert slot.blocks == (220, 221, 222, 223)
    assert slot.box.pose == pytest.approx([0.5, 0.2, 0.02, math.pi])


@pytest.mark.parametrize(
    ("structure", "rows", "words"),
    [
        (None, [(0.6, 0, 0.02, 0), (0.6, 0, 0.07, 0)], "line 3 is unsupported"),
        (None, [(0.6, 0, 0.02, 0), (0.64, 0, 0.06, 0)], "line 3 would topple"),
        (None, [(0.6, 0, 0.02, 0), (0.63, 0, 0.06, 0), (0.66, 0, 0.1, 0)], "line 4 would topple"),
        (None, [(0.6, 0, 0.02, 0), (0.645, 0, 0.06, 0), (0.615, 0, 0.1, 0)], "line 4 is a counterweight"),
        (None, [(0.6, 0, 0.02, 0), (0.6, 0.042, 0.02, 0)], "line 3 cannot be gripped"),
        (None, [(0.6, 0, 0.02, 0), (0.65, 0, 0.02, 0)], "line 3 would be 30.0 mm inside the block of line 2"),
        (None, [(600, 0, 20, 0)], "not millimetres"),
        ("{kind: wall, at: [0.6, 0], length: 0.6, courses: 1}", [], "block 4 of course 1 is out of reach"),
        ("{kind: wall, at: [0.5, 0], length: 0.2, courses: 6}", [], "nothing is left for block 1 of course 6"),
        ("{kind: tower, at: [0.5, 0], courses: 2, block_size: [0.1, 0.04, 0.04]}", [], "none of that size"),
        ("{kind: tower, at: [0.5, 0], courses: 2, bond: stack}", [], "means nothing for a tower"),
    ],
)
def test_an_impossible_structure_is_refused_with_the_block_and_the_reason(cli, tmp_path, structure, rows, words):
    code, _, error = cli("check", task_with(tmp_path, structure, rows))
    assert code == 2
    assert words in error


def test_a_stack_stands_exactly_when_each_part_of_it_is_over_what_is_below():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(60):
        shifts = np.cumsum(rng.uniform(-0.45, 0.45, 4))
        masses = rng.uniform(1, 3, 4)
        turn = rng.uniform(-3, 3)
        places = [np.array([x * math.cos(turn), x * math.sin(turn), n + 0.5, turn]) for n, x in enumerate(shifts)]
        statics = Statics([Box("", place, np.ones(3)) for place in places], masses, [floor_box(0)], 1e-3, 0.0)
        centres = [np.average(shifts[n:], weights=masses[n:]) for n in range(4)]
        verdicts.append(all(abs(centres[n] - shifts[m]) < 0.5 for n in range(4) for m in (n, max(n - 1, 0))))
        assert statics.stands(range(4)) == verdicts[-1]
    assert 5 < sum(verdicts) < 55


def test_the_order_leaves_room_for_the_fingers(cli, tmp_path):
    """The block that the other butts against must go first, though it is listed last."""
    path = task_with(tmp_path, None, [(0.6, 0.062, 0.02, 90), (0.6, 0, 0.02, 0)])
    order = json.loads(cli("check", path, "--json")[1])["order"]
    assert [block["name"] for block in order] == ["the block of line 3", "the block of line 2"]


def test_check_draws_the_order(cli, tmp_path):
    code, out, _ = cli("check", EXAMPLES / "wall.yaml", "--picture", tmp_path / "a.svg")
    assert code == 0
    assert "".join(out.split()).endswith("course2[5][6][7][8][9]course1[1][2][3][4]")
    labels = ElementTree.parse(tmp_path / "a.svg").findall("{*}text")
    assert sorted(int(label.text) for label in labels) == list(range(1, 14))


def test_200_blocks_are_put_in_order(cli, tmp_path):
    rows = [
        (0.42 + 0.08 * x, 0.084 * y - 0.2, 0.02 + 0.04 * z, 90) for z in range(8) for x in range(4) for y in range(6)
    ]
    rows += [(0.42, 0.084 * y - 0.158, 0.34 + 0.04 * z, 90) for z in range(2) for y in range(4)]
    _, out, _ = cli("check", task_with(tmp_path, None, rows[::-1]), "--json")
    order = json.loads(out)["order"]
    assert len({block["name"] for block in order}) == len(order) == 200
    heights = [block["at"][2] for block in order]
    assert heights == sorted(heights)


@pytest.mark.long
def test_a_pyramid_from_one_stack_follows_a_support_that_stands_off():
    task = example("wall") | {
        "blocks": [{"id": 1, "count": 3}],
        "pickup_area": {"center": [0.58, -0.2], "size": [0.12, 0.12]},
    }
    task["structure"] = {"kind": "pyramid", "at": [0.58, 0.05], "yaw_deg": 90, "courses": 2}
    shove = {"phase": "approach", "of_block": 2, "time": 0.1, "move_block": 3, "by": [0.0025, 0]}
    task["simulation"] = {"stacks_of": 3, "events": [shove]}
    result = simulate(task, 0)
    assert_safe_success(result)
    first, second, top = result["blocks"]
    assert [block["id"] for block in result["blocks"]] == [3, 2, 1]
    assert first["final_xyz"][0] > 0.5818
    assert second["final_xyz"][0] < 0.5806
    assert 0.5802 < top["final_xyz"][0] < 0.5815
