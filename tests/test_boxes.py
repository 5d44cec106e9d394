"""The box finder and the tracker, on scenes of a ray caster whose truth is known."""

import dataclasses
import functools
import math

import numpy as np
import pytest
import range_scenes as scenes
from range_scenes import BLOCK, CENTER, CONCRETE, FOCAL, looking, pallet, pose, pose_error, seen_from, standing
from scipy.spatial.transform import Rotation

from cranestack.perception.boxes import Hints, Picture, PlacedBox, Scan, Sighting, find_boxes, track_box
from cranestack.perception.boxes.patches import find_patches
from cranestack.perception.boxes.splits import best_split

SEED = 1000
ABOVE = looking([0, 0, 0.3], [0, 0, 0])
ASLANT = looking([-0.2, -0.05, 0.25], [0, 0, 0])
COLUMN = looking([-6, 0, 3.7], [0, 0.5, 0])
YAW = 0.5


def depth(solids, world_from_sensor=ABOVE, **keys):
    return scenes.depth_scan(solids, world_from_sensor, np.random.default_rng(SEED), **keys)


def lidar(solids, world_from_sensor=COLUMN):
    return Scan.from_cloud(scenes.lidar_points(solids, world_from_sensor, np.random.default_rng(SEED)))


def upright(world_from_sensor, **keys):
    return Hints(up=world_from_sensor[2, :3], **keys)


def heading(world_from_sensor, yaw):
    return np.array([math.cos(yaw), math.sin(yaw), 0]) @ world_from_sensor[:3, :3]


def assert_found(found, solids, world_from_sensor, within, degrees=2):
    """Each solid is found once, and nothing else."""
    assert len(found) == len(solids)
    for solid in solids:
        errors = [pose_error(box, seen_from(world_from_sensor, solid)) for box in found]
        shift, turn = min(errors, key=lambda error: np.linalg.norm(error[0]))
        assert np.linalg.norm(shift) < within
        assert math.degrees(np.linalg.norm(turn)) < degrees


def nudged(box, shift=(0, 0, 0), yaw=0.0):
    return PlacedBox(box.size, box.sensor_from_box @ pose(shift, Rotation.from_euler("z", yaw).as_matrix()))


def deviations(box):
    """The standard deviations (m) of its centre along its own axes."""
    rotation = box.sensor_from_box[:3, :3]
    return np.sqrt(np.diag(rotation.T @ box.covariance[:3, :3] @ rotation))


@functools.cache
def lone_block():
    block = standing(BLOCK, yaw=YAW)
    return block, depth([block])


@pytest.mark.parametrize("hints", [Hints(), upright(ABOVE), scenes.level(ABOVE, ground=0.3)])
def test_a_top_face_alone_is_a_block_as_high_as_its_step(hints):
    block, scan = lone_block()
    assert_found(find_boxes(scan, [BLOCK], hints), [block], ABOVE, within=0.001)


def test_the_step_to_the_floor_tells_two_sizes_with_one_top_apart():
    (box,) = find_boxes(lone_block()[1], [(0.08, 0.04, 0.02), BLOCK], upright(ABOVE))
    assert box.size.tolist() == BLOCK.tolist()


def test_the_axes_follow_the_size_as_it_is_given():
    block, scan = lone_block()
    (box,) = find_boxes(scan, [(0.04, 0.08, 0.04)], upright(ABOVE))
    world_from_box = ABOVE @ box.sensor_from_box
    assert abs(world_from_box[:3, 1] @ block.world_from_solid[:3, 0]) > 0.999
    assert world_from_box[2, 2] > 0.999
    assert np.linalg.det(world_from_box) == pytest.approx(1)


def test_flying_pixels_all_round_the_outline_do_not_move_a_block():
    block = standing(BLOCK, 0.03, 0.02, YAW)
    assert_found(find_boxes(depth([block], flying=1.0), [BLOCK]), [block], ABOVE, within=0.001)


def test_a_tumbled_box_is_found_but_not_among_level_ones():
    rotation = Rotation.from_euler("xyz", [0.5, 0.3, 1.0]).as_matrix()
    box = scenes.Solid(np.array([0.09, 0.06, 0.03]), pose([0, 0, 0.05], rotation))
    scan = depth([box], ASLANT)
    assert_found(find_boxes(scan, [box.size], upright(ASLANT)), [box], ASLANT, within=0.001)
    assert not find_boxes(scan, [box.size], scenes.level(ASLANT))


def test_a_block_of_another_length_is_centred_between_its_ends():
    block = standing(BLOCK + (0.003, -0.002, 0), yaw=YAW)
    scan = depth([block])
    (box,) = find_boxes(scan, [BLOCK], scenes.level(ABOVE))
    assert np.linalg.norm(pose_error(box, seen_from(ABOVE, block))[0]) < 0.0007


def test_two_blocks_end_to_end_are_two():
    blocks = pallet(BLOCK, 2, 1, YAW)
    found = find_boxes(depth(blocks), [BLOCK], upright(ABOVE))
    assert_found(found, blocks, ABOVE, within=0.0015)
    assert not any(box.ambiguous for box in found)


def test_two_blocks_side_by_side_are_ambiguous_unless_a_hint_or_a_seam_decides():
    first, second = pallet(BLOCK, 1, 2, YAW)
    blocks = [first, second._replace(shade=170)]
    scan = depth(blocks)
    assert [box.ambiguous for box in find_boxes(scan, [BLOCK], upright(ABOVE))] == [True, True]

    crosswise = pallet(BLOCK, 1, 2, YAW + math.pi / 2)
    for expected, yaw in ((blocks, YAW), (crosswise, YAW + math.pi / 2)):
        found = find_boxes(scan, [BLOCK], upright(ABOVE, along=heading(ABOVE, yaw)))
        assert_found(found, expected, ABOVE, within=0.0015)

    picture = scenes.grey_picture(blocks, ABOVE, np.random.default_rng(SEED))
    found = find_boxes(scan, [BLOCK], upright(ABOVE, along=heading(ABOVE, YAW + math.pi / 2)), picture)
    assert_found(found, blocks, ABOVE, within=0.001)
    assert not any(box.ambiguous for box in found)


def test_a_pallet_is_split_into_its_blocks():
    blocks = pallet(BLOCK, 2, 3, YAW)
    found = find_boxes(depth(blocks, ASLANT), [BLOCK], scenes.level(ASLANT, along=heading(ASLANT, YAW)))
    assert_found(found, blocks, ASLANT, within=0.002)


def test_both_blocks_of_a_stack_are_found():
    blocks = [standing(BLOCK, yaw=YAW), standing(BLOCK, yaw=YAW, base=0.04)]
    assert_found(find_boxes(depth(blocks, ASLANT), [BLOCK], scenes.level(ASLANT)), blocks, ASLANT, within=0.0015)


def test_the_middle_of_a_row_stays_at_its_guess_and_says_so():
    blocks = pallet(BLOCK, 3, 1, YAW)
    scan = depth(blocks)
    first, middle, last = (seen_from(ABOVE, block) for block in blocks)
    box = track_box(scan, nudged(middle, (0.006, 0.004, 0))).box
    shift = pose_error(box, middle)[0] @ middle.sensor_from_box[:3, :3]
    assert shift == pytest.approx([0.006, 0, 0], abs=0.001)
    assert deviations(box)[0] > 0.015
    assert deviations(box)[1] < 0.001
    assert_found(find_boxes(scan, [BLOCK], scenes.level(ABOVE), known=[first, last]), blocks[1:2], ABOVE, 0.001)


def test_a_speck_near_an_unseen_joint_does_not_move_the_middle_of_a_row():
    blocks = pallet(BLOCK, 3, 1, YAW)
    middle = seen_from(ABOVE, blocks[1])
    picture = scenes.grey_picture(blocks, ABOVE, np.random.default_rng(SEED))
    speck = middle.sensor_from_box @ [BLOCK[0] / 2 + 0.003, 0.004, BLOCK[2] / 2, 1]
    column, row = picture.project(speck[:3]).round().astype(int)
    picture.pixels[row - 1 : row + 2, column - 1 : column + 2] = 0
    box = track_box(depth(blocks), middle, picture=picture).box
    assert np.linalg.norm(pose_error(box, middle)[0]) < 0.001


def test_a_known_block_is_not_found_again():
    block, scan = lone_block()
    assert not find_boxes(scan, [BLOCK], known=[seen_from(ABOVE, block)])


@pytest.mark.parametrize("x", [0.24, 0.26, 0.28])
def test_a_block_at_the_border_is_placed_by_its_real_edges_or_left_out(x):
    block = standing(BLOCK, x, 0.0, 0.2)
    found = find_boxes(depth([block]), [BLOCK], upright(ABOVE))
    assert_found(found, [block] if found or x < 0.25 else [], ABOVE, within=0.0015)


def test_fingers_neither_hide_a_block_nor_pass_for_one():
    block = standing(BLOCK, base=0.06)
    fingers = [standing((0.022, 0.014, 0.08), 0, y, base=0.07, is_own=True) for y in (-0.027, 0.027)]
    palm = standing(BLOCK, 0.0, 0.09, base=0.05, is_own=True)
    scan = depth([block, palm, *fingers])
    assert_found(find_boxes(scan, [BLOCK], scenes.level(ABOVE)), [block], ABOVE, within=0.001)
    assert track_box(scan, seen_from(ABOVE, palm)).sighting is Sighting.UNSEEN


@pytest.mark.parametrize("world_from_sensor", [ABOVE, ASLANT])
def test_cans_and_boxes_of_other_sizes_are_not_blocks(world_from_sensor):
    others = [
        standing((0.08, 0.04, 0.02), -0.07, 0, YAW),
        standing((0.115, 0.04, 0.04), 0.05, 0.05, YAW),
        standing((0.06, 0.04, 0.04), -0.05, 0.08, YAW),
        standing((0.04, 0.04, 0.08), 0, -0.07, is_can=True),
        standing((0.07, 0.07, 0.04), 0.09, -0.06, is_can=True),
    ]
    assert not find_boxes(depth(others, world_from_sensor), [BLOCK], upright(world_from_sensor))


def test_a_hole_in_the_top_face_is_no_free_space():
    block = standing(BLOCK, yaw=YAW)
    image, _ = scenes.depth_image([block], ABOVE, np.random.default_rng(SEED))
    image[225:255, 400:445] = 0
    assert_found(find_boxes(Scan.from_depth(image, FOCAL, CENTER), [BLOCK]), [block], ABOVE, within=0.001)


def test_a_block_is_found_on_a_floor_that_gives_no_returns():
    block = standing(BLOCK, yaw=YAW)
    image, is_block = scenes.depth_image([block._replace(is_own=True)], ASLANT, np.random.default_rng(SEED), flying=0)
    found = find_boxes(Scan.from_depth(image * is_block, FOCAL, CENTER), [BLOCK])
    assert_found(found, [block], ASLANT, within=0.001)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1.0])
def test_no_data_shows_neither_a_block_nor_its_absence(value):
    guess = seen_from(ABOVE, standing(BLOCK))
    for scan in (
        Scan.from_depth(np.full((48, 64), value), (50, 50), (32, 24)),
        Scan.from_cloud(np.full((99, 3), value)),
    ):
        assert not find_boxes(scan, [BLOCK])
        assert track_box(scan, guess).sighting is Sighting.UNSEEN


@pytest.mark.parametrize("turn", [[0, 0, 0], [0, 0, 180], [90, 0, 0], [270, 0, 180]])
def test_the_tracker_keeps_the_guess_among_orientations_that_look_the_same(turn):
    block, scan = lone_block()
    true = seen_from(ABOVE, block).sensor_from_box @ pose([0, 0, 0], Rotation.from_euler("xyz", turn, True).as_matrix())
    box = track_box(scan, nudged(PlacedBox(BLOCK, true), (0.01, -0.008, 0.005), yaw=0.15)).box
    error = np.linalg.inv(true) @ box.sensor_from_box
    assert np.linalg.norm(error[:3, 3]) < 0.001
    assert Rotation.from_matrix(error[:3, :3]).magnitude() < math.radians(2)


def test_the_tracker_tells_gone_from_hidden_and_out_of_view():
    lid = standing((0.14, 0.1, 0.01), 0.1, 0, base=0.1)
    scan = depth([lid])
    places = {(-0.1, 0): Sighting.GONE, (0.15, 0): Sighting.UNSEEN, (0, 0.6): Sighting.UNSEEN}
    for place, sighting in places.items():
        assert track_box(scan, seen_from(ABOVE, standing(BLOCK, *place))) == (sighting, None)
    assert track_box(scan, seen_from(ABOVE, standing(BLOCK, base=0.5))).sighting is Sighting.UNSEEN


def test_a_picture_that_is_the_reference_corrects_a_shifted_scan():
    block = standing(BLOCK, 0.02, 0.01, YAW)
    image, _ = scenes.depth_image([block], ABOVE, np.random.default_rng(SEED))
    scan = Scan.from_depth(image, FOCAL, CENTER + (2.5, 0))
    picture = dataclasses.replace(scenes.grey_picture([block], ABOVE, np.random.default_rng(SEED)), misalignment=2.5)
    true = seen_from(ABOVE, block)

    def sideways_error(some_picture):
        return np.linalg.norm(pose_error(track_box(scan, true, scenes.level(ABOVE), some_picture).box, true)[0][:2])

    assert sideways_error(None) > 0.001
    assert sideways_error(picture) < 0.0003
    assert sideways_error(dataclasses.replace(picture, is_reference=False)) > 0.001
    assert sideways_error(dataclasses.replace(picture, pixels=np.zeros_like(picture.pixels))) > 0.001


def test_a_lidar_finds_studded_blocks_on_a_pallet_and_side_by_side():
    blocks = [standing(CONCRETE, 0.5, 2.0, 1.0, base=0.14), *pallet(CONCRETE, 1, 2, YAW)]
    others = [standing((1.2, 0.8, 0.14), 0.5, 2.0, 1.0), standing((0.6, 0.6, 0.9), 0, -1.8, is_can=True)]
    scan = lidar(blocks + others + [stud for block in blocks for stud in scenes.studs(block)])
    assert_found(find_boxes(scan, [CONCRETE], upright(COLUMN)), blocks, COLUMN, within=0.02, degrees=1)


def test_a_lidar_finds_the_same_whichever_way_its_axes_point():
    block = standing(CONCRETE, yaw=YAW)
    points = scenes.lidar_points([block], COLUMN, np.random.default_rng(SEED))
    turn = Rotation.from_rotvec([2.0, -1.0, 0.5]).as_matrix()
    assert_found(find_boxes(Scan.from_cloud(points @ turn), [CONCRETE]), [block], COLUMN @ pose([0, 0, 0], turn), 0.007)


def test_a_cloud_measures_the_spacing_of_its_rays():
    corners = seen_from(COLUMN, standing(CONCRETE)).corners()
    assert lidar([]).towards(corners, 10**6).spacing == pytest.approx(math.radians(math.sqrt(0.13 * 0.35)), rel=0.15)


def test_patches_part_at_a_crease():
    rng = np.random.default_rng(SEED)
    u, v = rng.uniform(0, 1, (2, 20_000))
    points = np.column_stack([np.maximum(u - 0.5, 0), v, 2 + np.maximum(0.5 - u, 0), np.zeros_like(u)])
    points[:, :3] += rng.normal(0, 0.002, (len(u), 3)) + (0.5, 0, 0)
    normals = sorted(patch.normal.round(1).tolist() for patch in find_patches(points, cell_size=0.05))
    assert normals == [[-1, 0, 0], [0, 0, -1]]


def test_the_best_split_is_that_of_trying_all():
    rng = np.random.default_rng(SEED)
    choices = (np.arange(2**10)[:, None] >> np.arange(10) & 1).astype(bool)
    for _ in range(5):
        worth = rng.uniform(0.1, 1, 10)
        conflicts = np.triu(rng.random((10, 10)) < 0.3, 1)
        conflicts |= conflicts.T
        needs = np.array([[1, -1, -1, 0, 0, 0, 0, 0, 0, 0]])
        is_allowed = ~((choices @ conflicts) & choices).any(1) & (choices @ needs[0] <= 0)
        assert worth[best_split(worth, conflicts, needs)].sum() == pytest.approx((choices[is_allowed] @ worth).max())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hints(level=True), "need up"),
        (lambda: Hints(up=np.zeros(3)), "not all zero"),
        (lambda: Scan.from_cloud(np.zeros((5, 2))), r"accepted: \(n, 3\)"),
        (lambda: Scan.from_cloud(np.zeros((5, 3)), own=np.zeros(4)), "one value for each return"),
        (lambda: Picture(np.zeros((4, 4, 3)), FOCAL, CENTER), "height, width"),
        (lambda: find_boxes(Scan.from_cloud(np.zeros((0, 3))), [(1, 0, 1)]), "three positive lengths"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def random_view(sensor, rng):
    """A block whose edges are off by what the hints say, and a scan of it from a random place."""
    size, size_error = (CONCRETE, 0.01) if sensor == "lidar" else (BLOCK, 0.001)
    block = standing(size + rng.normal(0, size_error, 3), yaw=rng.uniform(0, math.tau))
    if sensor == "lidar":
        world_from_sensor = looking([-rng.uniform(4, 9), 0, 3.7], [0, rng.uniform(-1, 1), 0])
        scan = Scan.from_cloud(scenes.lidar_points([block, *scenes.studs(block)], world_from_sensor, rng))
    else:
        spot = rng.uniform(-0.07, 0.07, 2)
        world_from_sensor = looking([*spot, rng.uniform(0.24, 0.39)], [*spot / 2, 0], rng.uniform(0, math.tau))
        scan = scenes.depth_scan([block], world_from_sensor, rng)
    picture = scenes.grey_picture([block], world_from_sensor, rng) if sensor == "depth and grey" else None
    return scan, picture, world_from_sensor, seen_from(world_from_sensor, block, size), size_error


def accuracy(sensor, seeds):
    """Over the `seeds`: the rms of the sideways error (m), and the mean normalised squared error of the pose."""
    sideways = []
    normalised = []
    for seed in seeds:
        scan, picture, world_from_sensor, true, size_error = random_view(sensor, np.random.default_rng(seed))
        (box,) = find_boxes(scan, [true.size], upright(world_from_sensor, size_error=size_error), picture)
        error = np.concatenate(pose_error(box, true))
        sideways.append(np.linalg.norm(world_from_sensor[:2, :3] @ error[:3]))
        normalised.append(error @ np.linalg.solve(box.covariance, error))
    return math.sqrt(np.mean(np.square(sideways))), float(np.mean(normalised))


@pytest.mark.parametrize("count", [6, pytest.param(60, marks=pytest.mark.long)])
@pytest.mark.parametrize(("sensor", "sideways"), [("depth", 0.0007), ("depth and grey", 0.0004), ("lidar", 0.008)])
def test_the_covariance_is_honest(sensor, sideways, count):
    """With six unknowns the mean is 6 if it is exact. It may be cautious, but not by more than twice in deviation."""
    error, normalised = accuracy(sensor, range(SEED, SEED + count))
    assert error < sideways
    assert 1.5 < normalised < 8
