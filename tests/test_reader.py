"""A recording as a notebook reads it. The run is the first release's, whose tables lack today's newer fields."""

import pyarrow as pa
import pytest
from test_released import unpack

from cranestack.errors import InputError
from cranestack.recording.reader import Recording
from cranestack.runtime import tables


@pytest.fixture
def run(tmp_path):
    return unpack("recorded", tmp_path)


def sealed_table(run, stream):
    return pa.ipc.open_file(run / "recording" / "streams" / f"{stream}.arrow").read_all()


def test_a_stream_is_the_whole_table_as_it_was_recorded(run):
    recording = Recording(str(run))
    table = recording.stream("tracking")
    assert table == sealed_table(run, "tracking")
    assert table.column_names[-3:] == ["received", "life", "seq"]
    assert table["pose"].to_pylist() == [item.message.pose.tolist() for item in recording.messages("tracking")]
    assert "imu_check" not in table.column_names
    assert [len(pixels) for pixels in recording.stream("image")["pixels"].to_pylist()] == [480 * 848] * 2


def test_the_stream_of_a_killed_run_has_the_whole_batches_of_every_life(run):
    table = sealed_table(run, "tracking").combine_chunks()
    folder = run / "recording" / "streams"
    (folder / "tracking.arrow").unlink()
    first, second, third = table.slice(0, 30).to_batches(max_chunksize=10)
    tables.TableWriter(folder, "tracking", life=1).write(first)
    writer = tables.TableWriter(folder, "tracking", life=2)
    writer.write(second)
    writer.write(third)
    part = folder / "tracking.2.arrows"
    part.write_bytes(part.read_bytes()[:-50])
    assert Recording(run).stream("tracking") == table.slice(0, 20)


@pytest.mark.parametrize("name", ["traking", "guard", "*", "../journal/mpc", "empty"])
def test_a_stream_without_messages_is_answered_with_those_that_have_some(run, name):
    (run / "recording" / "streams" / "empty.1.arrows").touch()
    with pytest.raises(InputError, match=r"has no messages on the stream .*; it has: .*tracking") as error:
        Recording(run).stream(name)
    assert repr(name) in str(error.value)
