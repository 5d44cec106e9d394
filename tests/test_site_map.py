"""The site map on the rays of an ideal sensor, which this file casts by itself."""

import math
import tracemalloc

import numpy as np
import pytest

from cranestack.geometry import Box
from cranestack.mapping.cover import cover
from cranestack.mapping.extent import Extent
from cranestack.mapping.occupancy import Rays
from cranestack.mapping.site_map import SiteMapper

CELL = 0.012
CEILING = 0.3
OVERHEAD = (0.0, 0.0, 0.6)


def box(x, y, z, *size):
    return Box("", np.array([x, y, z, 0.0]), np.array(size))


def cast(origin, things, spread=0.8):
    """A square fan of rays that looks straight down, and ends on the ground or on one of the boxes."""
    slopes = np.linspace(-spread, spread, 160)
    directions = np.stack([*np.meshgrid(slopes, slopes), np.full((160, 160), -1.0)], axis=-1).reshape(-1, 3)
    reach = np.full(len(directions), origin[2])
    for thing in things:
        planes = [(thing.pose[:3] + side * thing.size - origin) / directions for side in (-0.5, 0.5)]
        enters = np.minimum(*planes).max(1)
        is_hit = (enters < np.maximum(*planes).min(1)) & (enters > 0)
        reach[is_hit] = np.minimum(reach, enters)[is_hit]
    ends = origin + reach[:, None] * directions
    return Rays(np.array(origin), ends, np.full(len(ends), 0.01), np.zeros(len(ends), bool))


def new_map():
    return SiteMapper(Extent(np.array([-0.6, -0.6, 0.0]), (100, 100, 60), CELL), CEILING)


def show(mapper, things, origin=OVERHEAD, frames=3, blocks=(), obstacles=()):
    rays = cast(origin, things)
    for _ in range(frames):
        mapper.add(rays, 0.0, obstacles, blocks)


def top_at(rows, x, y):
    return max((top for x0, y0, x1, y1, top in rows if x0 <= x <= x1 and y0 <= y <= y1), default=0.0)


@pytest.mark.parametrize("seed", range(10))
def test_a_cover_holds_every_column_with_no_more_boxes_than_allowed(seed):
    rng = np.random.default_rng(seed)
    heights = (rng.integers(0, 20, (30, 40)) * (rng.random((30, 40)) < rng.random())).astype(np.int16)
    most = rng.integers(1, 30)
    patches = cover(heights, most)
    covered = np.zeros_like(heights)
    for patch in patches:
        assert not patch.of(covered).any()
        patch.of(covered)[:] = patch.top
    assert len(patches) <= most
    assert (covered >= heights).all()


def test_a_diagonal_wall_is_covered_closely():
    x, y = np.indices((40, 40))
    heights = np.where(abs(x - y) < 2, 10, 0).astype(np.int16)
    assert sum(patch.of(heights).size for patch in cover(heights, 32)) < 2 * np.count_nonzero(heights)


def test_all_is_unseen_until_rays_have_passed_and_so_is_what_lies_outside():
    mapper = new_map()
    assert top_at(mapper.unseen, 0, 0) == pytest.approx(CEILING)
    show(mapper, [])
    assert not len(mapper.solid)
    assert top_at(mapper.unseen, 0, 0) == 0
    # The fan covers the floor at 0.4 m, but not the space above that spot.
    assert top_at(mapper.unseen, 0.4, 0) == pytest.approx(CEILING)
    assert top_at(mapper.unseen, 3, -3) > 10


@pytest.mark.parametrize("seed", range(5))
def test_every_part_of_a_box_pole_or_overhang_is_solid_or_unseen(seed):
    rng = np.random.default_rng(seed)
    sizes = ([0.1, 0.06, 0.15], [0.015, 0.015, 0.28], [0.15, 0.05, 0.02])
    centers = zip(rng.uniform(-0.15, 0.15, (3, 2)), (0.075, 0.14, 0.2), strict=True)
    things = [box(*spot, z, *size) for (spot, z), size in zip(centers, sizes, strict=True)]
    mapper = new_map()
    for x in (-0.1, 0.0, 0.1):
        show(mapper, things, (x, 0.0, 0.6))
    rows = np.vstack([mapper.solid, mapper.unseen]) + np.array([-1, -1, 1, 1, 1]) * CELL / 2
    for thing in things:
        for x, y in [thing.pose[:2], *thing.footprint()]:
            assert top_at(rows, x, y) >= thing.top


def test_the_space_behind_a_return_stays_unseen():
    mapper = new_map()
    show(mapper, [box(0.1, 0, 0.125, 0.02, 0.2, 0.25)])
    assert 0.25 <= top_at(mapper.solid, 0.1, 0) <= 0.25 + 3 * CELL
    shadow_height = 0.6 - 0.35 * 0.14 / 0.11
    assert top_at(mapper.unseen, 0.14, 0) >= shadow_height - 4 * CELL


def test_a_thing_that_has_left_is_cleared_and_one_out_of_view_is_kept():
    mapper = new_map()
    thing = box(0.05, 0.05, 0.1, 0.08, 0.08, 0.2)
    show(mapper, [])
    show(mapper, [thing])
    assert top_at(mapper.solid, 0.05, 0.05) >= 0.2
    show(mapper, [], origin=(-0.5, -0.5, 0.3), frames=5)
    assert top_at(mapper.solid, 0.05, 0.05) >= 0.2
    show(mapper, [])
    assert not len(mapper.solid)
    assert top_at(mapper.unseen, 0.05, 0.05) == 0


def test_a_newcomer_of_which_only_the_foot_is_in_view_counts_as_tall():
    mapper = new_map()
    show(mapper, [])
    show(mapper, [box(0.15, 0, 0.15, 0.08, 0.08, 0.3)], origin=(0.0, 0.0, 0.25))
    assert top_at(mapper.solid, 0.111, 0) >= 0.3


def test_known_things_and_the_crane_are_no_obstacles_and_leave_no_trace():
    mapper = new_map()
    block = box(0.1, 0, 0.02, 0.08, 0.04, 0.04)
    show(mapper, [block])
    assert len(mapper.solid)
    show(mapper, [block], blocks=[block], frames=1)
    assert not len(mapper.solid)

    rays = cast(OVERHEAD, [box(0, 0, 0.4, 0.05, 0.05, 0.05)])
    for _ in range(3):
        mapper.add(rays._replace(places_nothing=rays.ends[:, 2] > 0.1), 0.0, [], [])
    assert not len(mapper.solid)


def test_stray_returns_make_no_obstacle():
    mapper = new_map()
    rng = np.random.default_rng(0)
    for _ in range(10):
        rays = cast(OVERHEAD, [])
        strays = rng.choice(len(rays.ends), 100, replace=False)
        rays.ends[strays] += rng.uniform(0, 0.5, (100, 1)) * (rays.origin - rays.ends[strays])
        mapper.add(rays, 0.0, [], [])
        assert not len(mapper.solid)


def test_sight_ends_where_the_way_is_not_in_view_now():
    mapper = new_map()
    way = np.linspace([0, 0, 0.02], [0.38, 0, 0.02], 39)
    show(mapper, [])
    assert mapper.sight(way, 0.05) == math.inf
    show(mapper, [], origin=(0.0, 0.0, 0.25), frames=5)
    assert mapper.sight(way, 0.05) == pytest.approx(0.2, abs=0.03)


def test_sight_ends_at_a_thing_that_one_frame_has_shown_and_returns_if_that_was_wrong():
    mapper = new_map()
    way = np.linspace([0, 0, 0.02], [0.38, 0, 0.02], 39)
    show(mapper, [])
    show(mapper, [box(0.25, 0, 0.05, 0.06, 0.06, 0.1)], frames=1)
    assert not len(mapper.solid)
    assert mapper.sight(way, 0.05) == pytest.approx(0.25 - 0.03 - 0.05, abs=0.02)
    show(mapper, [], frames=1)
    assert mapper.sight(way, 0.05) == math.inf


def test_memory_does_not_grow_with_the_length_of_a_run():
    mapper = new_map()
    frames = [cast((x, 0.0, 0.6), [box(x, 0.1, 0.05, 0.1, 0.1, 0.1)]) for x in np.linspace(-0.2, 0.2, 3)]

    def memory_after(rounds):
        for rays in frames * rounds:
            mapper.add(rays, 0.0, [], [])
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    short = memory_after(1)
    long = memory_after(10)
    tracemalloc.stop()
    assert long < short + 100_000
