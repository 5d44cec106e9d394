"""The simulated depth camera and lidar, their streams, and the views that are made of them."""

import dataclasses
import functools

import numpy as np
import pytest
from conftest import START, boom_job, one_block

from cranestack import resources
from cranestack.bench.trial import example, simulate, task_file
from cranestack.errors import InputError
from cranestack.files.calibration import Lens, load_calibration
from cranestack.files.task import load_task
from cranestack.messages import Depth, GripperState, JointState, PassiveState, Scan
from cranestack.model.machine import Machine
from cranestack.perception.range_views import RangeViews
from cranestack.recording.reader import _message
from cranestack.recording.recorder import Recorder
from cranestack.runtime import codec
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep
from cranestack.runtime.needs import check_needs
from cranestack.runtime.tables import batches
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.imperfections import depth_scale, true_lens
from cranestack.simulation.lidar import SimulatedLidar
from cranestack.simulation.rig import SimulatedRig

SEED = 1000
INTRUDERS = {
    "lab": {"center": [0.5, 0.12, 0.05], "size": [0.06, 0.06, 0.1]},
    "boom": {"center": [6.0, 2.5, 0.75], "size": [1.0, 1.0, 1.5]},
}


def loaded(content):
    with task_file(content) as path:
        return load_task(path)


class Bench:
    """A crane at home with its range sensor, and an intruder for the first 50 ms."""

    def __init__(self, rig, **plant):
        content = example("one_block") | {"simulation": dict(START)} if rig == "lab" else boom_job()
        content["simulation"] |= {"events": [{"time": 0, "intruder": INTRUDERS[rig], "duration": 0.05}], "plant": plant}
        self.task = loaded(content | {"map": True})
        self.machine = Machine(self.task.rig)
        self.hand_eye = load_calibration(self.task.rig, resources.PROJECT).hand_eye
        self.sensor = (SimulatedCamera if rig == "lab" else SimulatedLidar)(self.task, self.machine, SEED)
        world = SimulatedRig(self.task, self.machine, SEED, print)
        world.advance(0.02)
        self.with_intruder = world.scene()
        world.advance(0.1)
        self.scene = world.scene()
        self.now = 1.0

    def sense(self, scene=None, faults=()):
        """The sensor's next message, of which there is one in any two exposures."""
        scene = scene or self.scene
        for _ in range(2):
            self.now += 0.1
            self.sensor.watch(dataclasses.replace(scene, stamp=self.now - 0.05, faults=scene.faults + faults))
            message = self.sensor.capture(self.now)
            if isinstance(self.sensor, SimulatedCamera):
                message = self.sensor.depth()
            if message is not None:
                return message
        return None

    def views(self, **options):
        return RangeViews(self.task, self.machine, self.hand_eye, print, **options)

    def feed(self, views, message):
        machine = self.machine
        joints = machine.hanging_at_home()
        if message is not None:
            views.add(message, self.now)
        assert not views.ready(), "a view must wait for its joints"
        for stamp in (self.now - 0.07, self.now):
            views.add_joints(JointState(stamp, joints[machine.actuated], np.zeros(0), 0, 0, False))
            views.add_passive(PassiveState(stamp, joints[machine.passive], np.zeros(2), True, False))
            views.add_gripper(GripperState(stamp, 0, machine.rig.gripper.stroke, False, False))
        return views.ready()

    def view(self, scene=None, **options):
        (view,) = self.feed(self.views(**options), self.sense(scene))
        return view


bench_for = functools.cache(Bench)


@pytest.fixture(params=["lab", "boom"])
def bench(request):
    return bench_for(request.param)


def inside(points, center, size, margin):
    return (np.abs(points - center) < np.array(size) / 2 + margin).all(axis=1)


def test_the_floor_is_where_it_is_with_the_noise_that_the_view_states(bench):
    view = bench.view()
    rays = view.in_base - view.base_from_sensor[:3, 3]
    ranges = view.points[:, 2] if view.image else np.linalg.norm(view.points, axis=1)
    error = ranges * view.in_base[:, 2] / rays[:, 2] / view.noise(ranges)
    on_floor = error[np.abs(error) < 5]
    assert len(on_floor) > 0.6 * len(error)
    assert abs(on_floor.mean()) < 0.2
    assert 0.9 < on_floor.std() < 1.15


@pytest.mark.parametrize("stride", [1, 3])
def test_the_crane_is_masked_and_nothing_else(bench, stride):
    view = bench.view(stride=stride)
    block_height = bench.task.blocks[1].size[2]
    heights = view.in_base[:, 2]
    is_high = heights > 1.5 * block_height
    assert np.count_nonzero(is_high) > 100
    assert view.is_crane[is_high].all()
    assert view.is_crane[~is_high].mean() < 0.03
    assert not view.is_load.any()


def test_an_intruder_is_seen_while_it_lasts(bench):
    box = INTRUDERS[bench.task.rig.folder.name]
    top = [*box["center"][:2], box["size"][2]]
    slab = [*box["size"][:2], 0.1 * box["size"][2]]
    assert inside(bench.view(bench.with_intruder).in_base, top, slab, 0).sum() > 100
    assert not inside(bench.view().in_base, top, slab, 0).any()


def test_depth_has_the_faults_of_a_passive_stereo_camera():
    bench = bench_for("lab")
    depth = bench.sense()
    metres = depth.pixels * depth.unit
    assert not depth.pixels[:, :3].any(), "the right imager does not see the left edge"
    assert 0.02 < (metres == 0).mean() < 0.2
    assert metres[metres > 0].min() >= 0.07
    views = bench.views()
    bench.feed(views, depth)
    assert views.scale.factor == pytest.approx(1 / depth_scale(bench.task.rig.plant, SEED), abs=0.001)


def test_a_measured_lens_corrects_the_depth_image_too():
    bench = Bench("lab", focal_error=0.05, center_error=15)
    block_x, block_y = START["start"][1]["at"]

    def miss():
        view = bench.view()
        top = view.in_base[~view.is_crane & (np.abs(view.in_base[:, 2] - 0.04) < 0.004)]
        middle = np.percentile(top[:, :2], [2, 98], axis=0).mean(axis=0)
        return np.hypot(*(middle - [block_x, block_y]))

    assert miss() > 0.005
    focal, center = true_lens(bench.task.rig, SEED)
    lens = Lens(width=848, height=480, focal=tuple(focal), center=tuple(center))
    bench.hand_eye = dataclasses.replace(bench.hand_eye, lens=lens)
    assert miss() < 0.002


@pytest.mark.parametrize("fault", ["blind", "frozen", "silent"])
def test_a_faulty_sensor_gives_words_and_no_view(bench, fault):
    views = bench.views()
    assert "silent" in views.trouble(bench.now)
    assert bench.feed(views, bench.sense())
    assert not views.trouble(bench.now)
    for _ in range(4):
        assert not bench.feed(views, bench.sense(faults=(f"range {fault}",)))
    assert fault in views.trouble(bench.now)
    assert bench.feed(views, bench.sense())
    assert not views.trouble(bench.now)


def test_a_message_survives_arrow_and_the_recording(bench, tmp_path):
    message = bench.sense()
    stream = {Depth: "depth", Scan: "scan"}[type(message)]
    array, metadata = codec.encode(message)
    recorder = Recorder(tmp_path, 1, pytest.fail)
    recorder.add(stream, array, metadata | {"life": 1, "seq": 0}, 0.0)
    recorder.close()
    ((row,),) = (batch.to_pylist() for batch in batches(tmp_path / "streams", stream))
    for again in (codec.decode(type(message), array, metadata), _message(type(message), row)):
        for name, value in vars(message).items():
            assert np.array_equal(getattr(again, name), value)
    with pytest.raises(ValueError, match="its array holds"):
        codec.decode(type(message), array.cast("double"), metadata)


def test_a_job_with_markers_alone_has_no_range_data():
    streams = set()

    def drive(lockstep: Lockstep):
        assert "lidar" not in lockstep._stages
        lockstep.run(until=0.5)

    simulate(boom_job(), SEED, lambda stream, _: streams.add(stream), drive)
    assert "image" in streams
    assert not streams & {"depth", "scan", "boxes"}


def test_a_rig_or_a_graph_without_a_range_sensor_is_refused():
    with pytest.raises(InputError, match="map: needs a range sensor"):
        loaded(example("gantry_stack") | {"map": True})
    hardware = load_graph(resources.PROJECT / "dataflow.hardware.yml", {})
    with pytest.raises(InputError, match=r"needs the stream scan for its map.*cranestack init"):
        check_needs(loaded(boom_job() | {"map": True}), hardware)


@pytest.mark.long
def test_touching_an_intruder_is_a_collision():
    wall = {"center": [0.58, 0.06, 0.1], "size": [0.3, 0.02, 0.2]}
    result = one_block({"phase": "grasp", "time": 0, "intruder": wall}, seed=SEED, simulation=START)
    assert result["collisions"] > 0
