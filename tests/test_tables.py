"""A CSV file gives the numbers of a clean one however it is written, or a message that names the line."""

import math

import numpy as np
import pytest

from cranestack.errors import InputError
from cranestack.files.plan_table import read_plan
from cranestack.files.table import read_table

WHOLE_BLOCK = np.array([0.08, 0.04, 0.04])
POSES = [[0, 0, 0.02, math.pi / 2], [0, -0.084, 0.02, math.pi / 2], [0, -0.042, 0.06, math.pi / 2]]
ROWS = ["0,0,0.02,90", "0,-0.084,0.02,90", "0,-0.042,0.06,90"]
MILLIMETRES = ["0,0,20,90", "0,-84,20,90", "0,-42,60,90"]


def plan(folder, *lines, encoding="utf-8"):
    (folder / "plan.csv").write_text("\n".join(lines), encoding)
    return read_plan(folder / "plan.csv", WHOLE_BLOCK)


def labelled(*labels):
    return ["label,x,y,z,yaw_deg", *(f"{label},{row}" for label, row in zip(labels, ROWS, strict=True))]


@pytest.mark.parametrize(
    "lines",
    [
        ["X (mm),y [mm],z_mm,Yaw (\N{DEGREE SIGN})", *MILLIMETRES],
        ["x in mm,y/mm,zMm,yaw deg", *MILLIMETRES],
        ['"x\n(mm)","y\n(mm)","z\n(mm)",yaw_deg', *MILLIMETRES],
        ["x,y,z,yaw", "mm,mm,[mm],degrees", *MILLIMETRES],
        ["x,y,z,yaw_deg", "0 m,0 cm,2 cm,90\N{DEGREE SIGN}", "0 m,-84mm,2 cm,90", "0,-4.2 cm,0.06 m,90"],
        ["x,y,z,yaw_rad", *(row.replace("90", repr(math.pi / 2)) for row in ROWS)],
        ["x,y,z,yaw_deg", "0,0,0.02,90", "0,(0.084),0.02,90", "0,0.042-,0.06,90"],
        ["# x y z yaw_deg", *(row.replace(",", "  ") for row in ROWS)],
        ["Position,,,", "x,y,z,yaw_deg,roll", *(row + ",0" for row in ROWS)],
        labelled("left", "right", "#3 top"),
        labelled("#1", "#2", "#3"),
        labelled("#a", "#b", "#c"),
        labelled("1", "2", '"#3"'),
        labelled("left", '"right,\nflush with ""left""\n\n# really"', "top"),
        [*labelled("a", "b", "c"), '# a note, with "one quote', '"# another, in quotes",,,,', "Total,0,-0.126,0.1,270"],
        ["x,y,z,yaw_deg", "#0,0.3,0.02,90", *ROWS],
    ],
)
def test_a_plan_gives_the_same_places_however_it_is_written(tmp_path, lines):
    blocks = plan(tmp_path, *lines, encoding="cp1252")
    assert np.array([block.pose for block in blocks]) == pytest.approx(np.array(POSES))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("length (m),width (m),height (m)", "0.038,0.04,0.04"),
        ("Height [cm],Block length [cm],Width [cm]", "4,3.8,4"),
        ("size_x_mm,size_y_mm,size_z_mm", "38,40,40"),
        ("L,W,H", "0.038,0.04,0.04"),
        ("length", "0.038"),
    ],
)
def test_a_plans_sizes_are_read_in_their_units(tmp_path, headings, cells):
    (block,) = plan(tmp_path, f"x,y,z,yaw_deg,{headings}", f"{ROWS[0]},{cells}")
    assert block.size == pytest.approx([0.038, 0.04, 0.04])


def test_a_row_keeps_its_line_after_a_cell_of_several_lines(tmp_path):
    blocks = plan(tmp_path, *labelled("a", '"b\nc"', "d"))
    assert [block.place.line for block in blocks] == [2, 3, 5]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (labelled("left", "right", "# top"), "line 4: a whole row starts with #"),
        (labelled("1", "2", "#3"), "line 4: a whole row starts with #"),
        ([*labelled("a", "b", "c"), "#4,0,,0.1,90"], "line 5: y: got ''"),
        (labelled("a", '"b', "c"), "line 3: a quote opens here"),
        (labelled("a", '"', '"'), "line 3: a quote opens here"),
        (["x,y,z,yaw", *ROWS], "yaw_deg or yaw_rad"),
        (["x (furlong),y,z,yaw_deg", *ROWS], "the unit 'furlong' is unknown"),
        (["x (mm),y,z,yaw_deg", *ROWS], "y has no unit"),
        (["x (mm),y (mm),z (mm),yaw_deg", "m,m,m,deg", *ROWS], "another unit"),
        (["x,y,z,yaw_deg", "0,0,20 mm,90", "0,0,60,90"], "line 3: z: got '60'; expected a unit"),
        (["x,y,z,yaw_deg", "0,0,2,90", "0,8.4,2,90"], "metres, not centimetres"),
        (["x,y,z,yaw_deg,length_of_it", ROWS[0] + ",0.038"], "seems to give a size"),
        (["x,y,z,yaw_deg,width,depth", ROWS[0] + ",0.038,0.04"], "seems to give a size"),
        (["x,y,z,yaw_deg,pitch", ROWS[0] + ",10"], "line 2: pitch: blocks stand upright"),
        (["x,x_mm,y,z,yaw_deg", "0," + ROWS[0]], "x is there twice"),
        (["PK\x03\x04"], "save a sheet as CSV"),
    ],
)
def test_an_ambiguous_plan_is_refused_with_the_cause(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        plan(tmp_path, *lines)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("a;b\n1,234;0,5", [1.234, 0.5]),
        ("a;b\n1,234;0.5", [1234, 0.5]),
        ("a;b\n1.234;0,5", [1234, 0.5]),
        ("a;b\n1.234;5", [1.234, 5]),
        ("a;b\n1.234,5;1 234 567", [1234.5, 1234567]),
        ("a,b\n\N{FULLWIDTH DIGIT ONE}.5,\N{MINUS SIGN}2", [1.5, -2]),
    ],
)
def test_the_table_shows_whether_a_mark_parts_decimals_or_thousands(tmp_path, text, numbers):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert read_table(tmp_path / "a.csv", ["a", "b"]).rows.tolist() == [numbers]


@pytest.mark.parametrize("cell", ["nan", "inf", "1_0", "1e999", "10\N{SUPERSCRIPT TWO}", "1.2.3", "1 2", "-1-", "3 kg"])
def test_what_is_no_number_is_not_read_as_one(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"a,b\n1,{cell}", "utf-8")
    with pytest.raises(InputError, match="line 2: b: got"):
        read_table(tmp_path / "a.csv", ["a", "b"])
