"""Meshes of every kind, where they are looked for, and when they are split."""

import sys
from pathlib import Path

import numpy as np
import pytest
from cranes import Gantry, as_binary_stl, as_obj, as_text_stl, bounds, cuboid, notes_of, solid_points

from cranestack.description import decomposition
from cranestack.description.mesh_files import read_triangles, welded
from cranestack.errors import SetupError
from cranestack.planning.scene import CollisionScene

LOW, HIGH = np.array([(-0.1, 0.2, 0.3), (0.15, 0.25, 0.4)])
PART = cuboid(LOW, HIGH)
HALVES = cuboid(LOW, (0, *HIGH[1:])), cuboid((0.01, *LOW[1:]), HIGH)


@pytest.fixture
def gantry(tmp_path):
    return Gantry(tmp_path)


def as_collada(triangles, unit, shift, nodes=""):
    """The triangles are a `shift` off, which their node undoes. Their texture is missing."""
    points = np.ravel(triangles) - np.tile(shift, 3 * len(triangles))
    return f"""<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
      <asset><unit meter="{unit}"/><up_axis>Y_UP</up_axis></asset>
      <library_images><image id="paint"><init_from>gone.png</init_from></image></library_images>
      <library_geometries><geometry id="g"><mesh>
        <source id="s"><float_array id="a" count="{len(points)}">{" ".join(map(str, points))}</float_array>
          <technique_common><accessor source="#a" count="{len(points) // 3}" stride="3">
            <param name="X" type="float"/><param name="Y" type="float"/><param name="Z" type="float"/>
          </accessor></technique_common></source>
        <vertices id="v"><input semantic="POSITION" source="#s"/></vertices>
        <polylist count="{len(triangles)}" material="m"><input semantic="VERTEX" source="#v" offset="0"/>
          <vcount>{"3 " * len(triangles)}</vcount><p>{" ".join(map(str, range(len(points) // 3)))}</p></polylist>
      </mesh></geometry></library_geometries>
      <library_visual_scenes><visual_scene id="w">
        <node id="n"><translate>{" ".join(map(str, shift))}</translate><instance_geometry url="#g"/>{nodes}</node>
      </visual_scene></library_visual_scenes><scene><instance_visual_scene url="#w"/></scene></COLLADA>"""


FILES = {
    "binary.stl": (as_binary_stl(PART, header=b"solid, as some exporters start"), "1 1 1"),
    "millimetres.STL": (as_binary_stl(1000 * PART), "0.001"),
    "text.stl": (as_text_stl(PART), "1 1 1"),
    "windows.stl": (as_text_stl(PART / 0.0254).upper().replace("\n", "\r\n").encode("utf-8-sig"), "0.0254"),
    "mirrored.stl": (as_text_stl(PART * (1, -2, 1)), "1 -0.5 1"),
    "two solids.stl": (as_text_stl(HALVES[0]) + as_text_stl(HALVES[1]), "1 1 1"),
    "one.obj": ("mtllib gone.mtl\n" + as_obj(PART), "1 1 1"),
    "two.obj": (as_obj(*HALVES), "1 1 1"),
    "wide.obj": (as_obj(PART).encode("utf-16"), "1 1 1"),
    "centimetres.dae": (as_collada(50 * PART, 0.01, shift=(3, 4, 5)), "2 2 2"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_mesh_file_gives_the_same_solid(gantry, name):
    content, scale = FILES[name]
    gantry.add_mesh("trolley", name, content, scale=scale)
    machine = gantry.machine()
    assert bounds(solid_points(machine, "trolley")) == pytest.approx(np.array([LOW, HIGH]), abs=1e-6)
    assert "left out" not in notes_of(machine)


BROKEN = {
    "gone.stl": (None, "is missing"),
    "empty.stl": ("", "holds no triangles"),
    "short.stl": (as_binary_stl(PART)[:300], "short.stl"),
    "pointer.stl": ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "nan.stl": (as_binary_stl(PART * (1, np.nan, 1)), "not finite"),
    "commas.obj": (as_obj(PART).replace(".", ","), "commas.obj"),
    "index.obj": (as_obj(PART) + "f 1 2 99\n", "index.obj"),
    "part.step": ("ISO-10303-21;", "accepted: STL, OBJ and DAE"),
    "speck.stl": (as_binary_stl(PART * 1e-5), "0.0025 mm across"),
    "huge.stl": (as_binary_stl(PART * 1000), "is 250 m long"),
    "loop.dae": (as_collada(PART, 1, (0, 0, 0), '<instance_node url="#n"/>'), "limit of 10000 nodes"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_bad_mesh_is_refused_as_a_solid_and_left_out_as_a_look(gantry, name):
    content, cause = BROKEN[name]
    gantry.add_mesh("trolley", name, content, tags=["visual"])
    assert name in notes_of(gantry.machine())
    gantry.add_mesh("trolley", name, tags=["collision"])
    refusal = gantry.refusal()
    assert "link trolley" in refusal
    assert cause in refusal


def test_the_rig_file_scales_a_mesh_in_millimetres(gantry):
    gantry.add_mesh("trolley", "part.stl", as_binary_stl(1000 * PART))
    assert "scale of 0.001, which links.trolley.mesh_scale" in gantry.refusal()
    gantry.rig["links"] = {"trolley": {"mesh_scale": 0.001}}
    assert bounds(solid_points(gantry.machine(), "trolley")) == pytest.approx(np.array([LOW, HIGH]), abs=1e-6)


def test_a_flat_mesh_becomes_a_thin_solid(gantry):
    gantry.add_mesh("trolley", "sheet.obj", as_obj(PART[-2:]))
    expected = np.array([(*LOW[:2], HIGH[2] - 0.0005), (*HIGH[:2], HIGH[2] + 0.0005)])
    assert bounds(solid_points(gantry.machine(), "trolley")) == pytest.approx(expected, abs=1e-6)


def test_a_heavy_look_is_simplified_and_keeps_its_size(gantry):
    import trimesh

    ball = trimesh.creation.icosphere(subdivisions=5, radius=0.2)
    gantry.add_mesh("trolley", "ball.stl", as_binary_stl(ball.triangles), tags=["visual"])
    look = read_triangles(Path(gantry.machine().urdf.tree.links["trolley"].shapes[-1].mesh))
    assert 5000 < len(look.faces) <= 20_000 < len(ball.faces)
    assert np.linalg.norm(look.vertices, axis=1) == pytest.approx(0.2, abs=0.001)


@pytest.mark.parametrize("name", ["package://cad/meshes/Part.stl", "package://cad\\meshes\\part.STL"])
def test_a_package_nearby_is_known_by_its_manifest(gantry, name):
    gantry.write("../vendor/cad-export/package.xml", "<package>\n<name> cad </name></package>")
    gantry.write("../vendor/cad-export/meshes/Part.stl", as_binary_stl(PART))
    gantry.add_mesh("trolley", name)
    assert bounds(solid_points(gantry.machine(), "trolley")) == pytest.approx(np.array([LOW, HIGH]), abs=1e-6)


def collision_at(machine, bridge, trolley):
    scene = CollisionScene(machine, link_margin=0.05)
    scene.update([], width=0.1, held=None, floor=0.0)
    return scene.first_collision(machine.join([bridge, trolley, 1.2, 0], [0, 0])[None])


def test_a_hollow_mesh_is_split_so_that_its_inside_is_free_and_its_walls_are_not(gantry):
    posts = [cuboid((x, y, 0), (x + 0.1, y + 0.1, 2)) for x in (0.95, 3) for y in (-1.05, 0.95)]
    gantry.add_mesh("base", "posts.stl", as_binary_stl(np.vstack(posts)), tags=["collision"])
    machine = gantry.machine()
    assert "split into 4 convex pieces" in notes_of(machine)
    assert collision_at(machine, 2, 0) is None
    assert "the link base" in collision_at(machine, 1, 1).description


def test_a_hollow_mesh_that_is_in_nobodys_way_stays_whole(gantry):
    gantry.add_mesh("trolley", "rails.stl", as_binary_stl(np.vstack([PART, PART + (0, 0.3, 0)])))
    assert "split" not in notes_of(gantry.machine())


def portal():
    """One closed surface: two posts at y = -1 and 1, joined by a sill."""
    cells = [cuboid((1.9, y, z), (2.1, y + 0.2, z + 0.2)) for y, z in PORTAL_CELLS]
    triangles = np.vstack(cells).round(6)
    squares = triangles.reshape(-1, 6, 3)
    middles = ((squares.min(1) + squares.max(1)) / 2).round(6)
    _, which, counts = np.unique(middles, axis=0, return_inverse=True, return_counts=True)
    return squares[counts[which] == 1].reshape(-1, 3, 3)


PORTAL_CELLS = [(y, z) for y in (-1.1, 0.9) for z in np.arange(1, 9) / 5] + [(y / 5 - 1.1, 0) for y in range(11)]


def test_without_its_extra_the_splitting_names_that(monkeypatch):
    monkeypatch.setitem(sys.modules, "coacd", None)
    with pytest.raises(SetupError, match=r"\[decompose\]"):
        decomposition._split(welded(portal()), 0.02)


@pytest.mark.long
def test_a_hollow_mesh_in_one_piece_is_split_too(gantry):
    gantry.add_mesh("base", "portal.stl", as_binary_stl(portal()), tags=["collision"])
    machine = gantry.machine()
    assert collision_at(machine, 2, 0) is None
    assert collision_at(machine, 2, 0.65) is None
    for side in (-1, 1):
        assert "the link base" in collision_at(machine, 2, side).description
