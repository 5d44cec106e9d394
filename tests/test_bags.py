"""ROS bags: those that we write are decoded by a second library, and those that it writes are read by us."""

import json
import math
import shutil
from collections import defaultdict

import numpy as np
import pytest
from conftest import EXAMPLES
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from mcap_ros2.writer import Writer
from rosbags.convert import convert
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation
from test_released import unpack

import cranestack
from cranestack.errors import InputError
from cranestack.files.ros_names import RosNames, Topics, load_ros_names
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.ros.bag import Bag
from cranestack.ros.bag_streams import BagStreams
from cranestack.ros.export import export
from cranestack.runtime import launcher, run_folder
from cranestack.runtime.graph import load_graph

EPOCH = 1_700_000_000
TYPES = get_typestore(Stores.ROS2_HUMBLE)


def decoded(path):
    """Each topic's messages, by Foxglove's own decoder."""
    topics = defaultdict(list)
    with path.open("rb") as file:
        for _, channel, _, message in make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages():
            topics[channel.topic].append(message)
    return topics


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def recorded(recording, stream):
    return [item.message for item in recording.messages(stream)]


def header(time, frame=""):
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def write_bag(path, entries):
    """Each entry is the time of arrival (s), the topic, the type in sensor_msgs, and the fields."""
    with path.open("wb") as file, Writer(file) as writer:
        schemas = {}
        for time, topic, kind, fields in sorted(entries, key=lambda entry: entry[0]):
            name = f"sensor_msgs/msg/{kind}"
            if name not in schemas:
                schemas[name] = writer.register_msgdef(name, TYPES.generate_msgdef(name, ros_version=2)[0])
            writer.write_message(topic, schemas[name], fields, log_time=round(time * 1e9))
    return path


def joints_entry(time, names, position, stamp=None, **more):
    fields = {"header": header(time if stamp is None else stamp), "name": names, "position": list(position)}
    return time, "/arm/joint_states", "JointState", fields | more


def imu_entry(time, topic, rate=(0, 0, 0), stamp=None, **more):
    fields = {
        "header": header(time if stamp is None else stamp),
        "angular_velocity": dict(zip("xyz", map(float, rate), strict=True)),
        "linear_acceleration": {"x": 0.0, "y": 0.0, "z": 9.81},
    }
    return time, topic, "Imu", fields | more


def played(path, machine, streams, names=None, tell=lambda note: None):
    with Bag(path) as bag:
        return [item.message for item in BagStreams(bag, machine, names or RosNames(), streams, tell).play()]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A recording of the first release, and its bag."""
    folder = tmp_path_factory.mktemp("bag")
    recording = Recording(unpack("recorded", folder))
    export(recording, folder / "run.mcap")
    return recording, folder / "run.mcap"


@pytest.fixture(scope="module")
def arm_names(machine):
    return [machine.names[joint] for joint in machine.actuated]


def test_a_second_library_decodes_the_recorded_values(released, arm_names):
    recording, path = released
    topics = decoded(path)
    states = recorded(recording, "joint_state")
    assert len(topics["/joint_states"]) == len(states) > 300
    for state, message in zip(states, topics["/joint_states"], strict=True):
        order = [message.name.index(name) for name in arm_names]
        assert seconds(message) == pytest.approx(state.stamp, abs=1e-9)
        assert np.array_equal(np.take(message.position, order), state.position)
        assert np.array_equal(np.take(message.velocity, order), state.velocity)

    samples = np.concatenate([batch.lower.reshape(-1, 7) for batch in recorded(recording, "imu")])
    rows = [[seconds(m), *xyz(m.angular_velocity), *xyz(m.linear_acceleration)] for m in topics["/imu_lower/data_raw"]]
    assert np.array(rows) == pytest.approx(samples, abs=1e-9)

    image = recorded(recording, "image")[0]
    picture, info = topics["/camera/color/image_raw"][0], topics["/camera/color/camera_info"][0]
    assert (picture.encoding, picture.height, picture.width) == ("mono8", *image.pixels.shape)
    assert bytes(picture.data) == image.pixels.tobytes()
    assert np.take(info.k, [0, 4, 2, 5]) == pytest.approx([*image.focal, *image.center])

    (block,) = recorded(recording, "world")[-1].blocks
    marker = topics["/cranestack/blocks"][-1].markers[-1]
    assert (marker.id, xyz(marker.pose.position)) == (block.id, pytest.approx(block.pose[:3]))
    assert topics["/cranestack/phase"][0].data == recorded(recording, "job")[0].phase


def test_the_chain_of_transforms_ends_at_the_true_grip(released):
    recording, path = released
    topics = decoded(path)
    moving = topics["/tf"][-1].transforms
    links = {link.child_frame_id: link for link in (*topics["/tf_static"][0].transforms, *moving)}
    frame, point = recording.task.rig.gripper.frame, np.zeros(3)
    while frame in links:
        step = links[frame].transform
        point = Rotation.from_quat([*xyz(step.rotation), step.rotation.w]).apply(point) + xyz(step.translation)
        frame = links[frame].header.frame_id
    scenes = recorded(recording, "true_scene")
    truth = [np.interp(seconds(moving[0]), [s.stamp for s in scenes], [s.grip[i] for s in scenes]) for i in range(3)]
    assert point == pytest.approx(truth, abs=0.003)
    assert frame == topics["/cranestack/blocks"][-1].markers[-1].header.frame_id
    assert topics["/camera/color/image_raw"][0].header.frame_id in links


@pytest.mark.parametrize("name", ["run.mcap", "sqlite", "run.bag"])
def test_each_kind_of_bag_plays_back_the_recorded_sensors(released, machine, tmp_path, name):
    recording, path = released
    if name != path.name:
        convert(
            srcs=[path],
            dst=tmp_path / name,
            dst_storage="sqlite3",
            dst_version=8,
            compress=None,
            compress_mode="file",
            default_typestore=None,
            typestore=None,
            exclude_topics=["/tf", "/cranestack/blocks", "/cranestack/obstacles"],
            include_topics=[],
            exclude_msgtypes=[],
            include_msgtypes=[],
        )
        path = tmp_path / name
    old, new = recorded(recording, "joint_state"), played(path, machine, ["joint_state"])
    shift = old[0].stamp - new[0].stamp
    assert np.array_equal([state.position for state in old], [state.position for state in new])
    old_rows, new_rows = (
        np.concatenate([batch.upper.reshape(-1, 7) for batch in batches])
        for batches in (recorded(recording, "imu"), played(path, machine, ["imu"]))
    )
    assert new_rows + [shift, 0, 0, 0, 0, 0, 0] == pytest.approx(old_rows, abs=1e-8)
    for before, after in zip(recorded(recording, "image"), played(path, machine, ["image"]), strict=True):
        assert after.stamp + shift == pytest.approx(before.stamp, abs=1e-8)
        assert np.array_equal(before.pixels, after.pixels) and np.array_equal(before.distortion, after.distortion)


@pytest.mark.parametrize(
    ("example", "stream"), [("unmarked_lab", "depth"), pytest.param("unmarked_boom", "scan", marks=pytest.mark.long)]
)
def test_range_data_come_back_unchanged(tmp_path, example, stream):
    task = cranestack.load_task(EXAMPLES / f"{example}.yaml", {"schedule": [], "hold": 0.1})
    cranestack.simulate(task, out=tmp_path / "run")
    recording = Recording(tmp_path / "run")
    export(recording, tmp_path / "run.mcap")
    old, new = recorded(recording, stream), played(tmp_path / "run.mcap", Machine(task.rig), [stream])
    assert len(old) == len(new) > 3
    for name in vars(old[-1]).keys() - {"stamp"}:
        assert np.allclose(getattr(new[-1], name), getattr(old[-1], name), rtol=0, atol=1e-9), name


def test_an_exported_run_played_on_dora_gives_the_same_block_pose(cli, dora_run, tmp_path):
    run, _ = dora_run
    code, out, _ = cli("export", run, "--mcap", tmp_path / "a bag.mcap", "--json")
    assert code == 0 and json.loads(out)["topics"]["/camera/color/image_raw"] > 100
    path = EXAMPLES.parent / "dataflow.replay.yml"
    variables = launcher.run_variables(run_folder.describe(EXAMPLES / "one_block.yaml", path, 0), tmp_path)
    variables |= {"CRANESTACK_RECORDING": str(tmp_path / "a bag.mcap"), "CRANESTACK_PACE": "fast"}
    dora = launcher.start_dora(load_graph(path, variables), tmp_path, variables)
    transcript = launcher.follow(dora, print)
    assert dora.returncode == 0, transcript.last_lines
    old, new = (
        [marker.position for seen in recorded(Recording(folder), "sightings") for marker in seen.markers]
        for folder in (run, tmp_path)
    )
    assert len(new) > 0.8 * len(old)
    assert new[-1] == pytest.approx(old[-1], abs=1e-3)


def test_a_failed_export_leaves_the_old_file(cli, released, tmp_path):
    run = shutil.copytree(released[0].run, tmp_path / "run")
    assert "ends in .mcap" in cli("export", run, "--mcap", tmp_path / "run.bag")[2]
    assert "cannot be written" in cli("export", run, "--mcap", tmp_path / "missing" / "run.mcap")[2]
    (tmp_path / "old.mcap").write_text("old")
    (run / "recording" / "setup" / "rig.yaml").unlink()
    assert cli("export", run, "--mcap", tmp_path / "old.mcap")[0] == 2
    assert (tmp_path / "old.mcap").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.mcap", "run"]


def test_joints_are_matched_by_name_across_publishers(tmp_path, machine, arm_names):
    """Two publishers share the joints, in another order and under other names. Neither gives velocities."""
    (tmp_path / "ros.yaml").write_text(f"version: 1\njoints: {{{arm_names[0]}: lbr_A1}}\n")
    names = ["lbr_A1", *arm_names[1:]]
    speeds = np.arange(1, 8) / 10
    entries = []
    for step in range(5):
        time, position = EPOCH + step / 100, speeds * step / 100
        entries.append(joints_entry(time, ["finger", *names[:2:-1]], [9.0, *position[:2:-1]]))
        entries.append(joints_entry(time + 0.001, names[2::-1], position[2::-1], stamp=time))
    path = write_bag(tmp_path / "a.mcap", entries)
    states = played(path, machine, ["joint_state"], load_ros_names(tmp_path / "ros.yaml"))
    assert len(states) == 5
    assert states[-1].position == pytest.approx(speeds * 0.04)
    assert states[-1].velocity == pytest.approx(speeds, rel=1e-3)
    with pytest.raises(InputError, match=f"has no position of {arm_names[0]}; it lists: finger.*lbr_A1"):
        played(path, machine, ["joint_state"])
    with pytest.raises(InputError, match="the rig has no elbow"):
        played(path, machine, ["joint_state"], RosNames(joints={"elbow": "a"}))


def test_two_imus_must_be_told_apart(tmp_path, machine):
    entries = [imu_entry(EPOCH + step / 500, f"/{t}", (r, 0, 0)) for step in range(50) for t, r in (("a", 1), ("b", 2))]
    path = write_bag(tmp_path / "a.mcap", entries)
    with pytest.raises(InputError, match=r"give topics\.imu_upper in a ROS file.*/a, /b"):
        played(path, machine, ["imu"])
    with pytest.raises(InputError, match="cannot be both"):
        played(path, machine, ["imu"], RosNames(topics=Topics(imu_upper="/a", imu_lower="/a")))
    batches = played(path, machine, ["imu"], RosNames(topics=Topics(imu_upper="b", imu_lower="/a")))
    assert 10 <= len(batches) <= 13
    assert np.concatenate([batch.upper for batch in batches])[:, 1].tolist() == [2] * 50


@pytest.mark.parametrize(("stamp", "note"), [(5.0, "not on its recorder's clock"), (0.0, "has no stamps")])
def test_stamps_from_another_clock_are_brought_to_the_bags(tmp_path, machine, arm_names, stamp, note):
    entries = [joints_entry(EPOCH + k, arm_names, np.zeros(7), stamp=stamp and stamp + k) for k in range(3)]
    notes = []
    states = played(write_bag(tmp_path / "a.mcap", entries), machine, ["joint_state"], tell=notes.append)
    assert [state.stamp for state in states] == pytest.approx([0, 1, 2], abs=1e-6)
    assert note in notes[-1]


def test_sensors_on_different_clocks_are_refused(tmp_path, machine):
    path = write_bag(tmp_path / "a.mcap", [imu_entry(EPOCH, "/a"), imu_entry(EPOCH, "/b", stamp=EPOCH - 37)])
    with pytest.raises(InputError, match="/b are 37 s behind those of /a"):
        played(path, machine, ["imu"], RosNames(topics=Topics(imu_upper="/a", imu_lower="/b")))


def test_the_imu_command_reads_a_bag(cli, tmp_path):
    """The sensor turns about the vertical at 0.5 rad/s for 2 s."""
    entries = [imu_entry(EPOCH + k / 200, "/turning", (0, 0, 0.5)) for k in range(401)]
    entries.append(imu_entry(EPOCH, "/compass", angular_velocity_covariance=[-1.0] + [0.0] * 8))
    path, out = write_bag(tmp_path / "a.mcap", entries), tmp_path / "q.csv"
    assert "give --topic with one of: /compass, /turning" in cli("imu", path, "--out", out)[2]
    assert "angular_velocity is marked as absent" in cli("imu", path, "--out", out, "--topic", "compass")[2]
    assert cli("imu", path, "--out", out, "--topic", "/turning")[0] == 0
    time, w, _, _, z = np.loadtxt(out, delimiter=",", skiprows=1)[-1]
    assert (time - EPOCH, 2 * math.atan2(z, w)) == pytest.approx((2, 1), abs=0.01)


@pytest.mark.parametrize("name", ["cut.mcap", "empty.db3", "text.bag"])
def test_a_damaged_bag_gets_one_message(cli, released, tmp_path, name):
    contents = {"cut.mcap": released[1].read_bytes()[:50_000], "empty.db3": b"", "text.bag": b"t,gx\n"}
    (tmp_path / name).write_bytes(contents[name])
    code, _, error = cli("imu", tmp_path / name, "--out", tmp_path / "q.csv")
    assert code == 2 and "cannot be read as a bag" in error and error.count("\n") == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("example", "steps"),
    [("free_swing", {"pendulum": ["length", "decay"]}), ("calibration_tour", {"hand-eye": ["xyz", "quat_wxyz"]})],
)
def test_a_bag_calibrates_as_its_recording_does(cli, tmp_path, example, steps):
    task, run, bag = EXAMPLES / f"{example}.yaml", tmp_path / "run", tmp_path / "run.mcap"
    cranestack.simulate(cranestack.load_task(task), out=run, record="all" if "hand-eye" in steps else "no-images")
    export(Recording(run), bag)

    def both(step):
        for source in ([run], [bag, "--task", task]):
            yield json.loads(cli("calibrate", step, *source, "--into", tmp_path / "new", "--json")[1])

    for step, keys in steps.items():
        from_run, from_bag = both(step)
        for key in keys:
            assert from_bag[key] == pytest.approx(from_run[key], abs=1e-3 if key == "decay" else 1e-4), key
    if "hand-eye" in steps:
        from_run, from_bag = both("imus")
        assert from_bag["lower"]["quat_wxyz"] == pytest.approx(from_run["lower"]["quat_wxyz"], abs=1e-3)


def test_a_bag_calibrates_only_with_a_task(cli, released, tmp_path):
    recording, bag = released
    task = ("--task", EXAMPLES / "one_block.yaml")
    assert "give --task" in cli("calibrate", "pendulum", bag, "--into", tmp_path)[2]
    assert "--task: goes with a bag" in cli("calibrate", "pendulum", recording.run, *task, "--into", tmp_path)[2]
    _, _, for_the_run = cli("calibrate", "pendulum", recording.run, "--into", tmp_path)
    code, _, for_the_bag = cli("calibrate", "pendulum", bag, *task, "--into", tmp_path)
    assert code == 2 and for_the_bag.endswith(for_the_run.rpartition(": ")[2])
