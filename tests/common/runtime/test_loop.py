from unittest.mock import Mock

import numpy as np
import pytest
import sigmf

from common.config.changes import edited
from common.control.commands import Record
from common.errors import UsageError
from common.radio.interface import NoSamples, RadioEvent
from common.runtime.loop import FrameLoop
from common.runtime.timeline import ENTRY, Timeline
from pncb.timeline.history import history_of
from tests.common.fake_cell import FakeCell
from tests.common.fake_node import FakeCore, FakeRadio


@pytest.fixture
def rig():
    with FakeCell() as rig:
        rig.calls = Mock()
        rig.calls.peers.status.return_value = {}
        rig.core, rig.radio = FakeCore(rig.config, "r1"), FakeRadio()
        rig.timeline = Timeline()
        rig.loop = FrameLoop(
            rig.config,
            rig.core,
            rig.radio,
            rig.calls.peers,
            rig.calls.log,
            rig.calls.pump,
            rig.timeline,
        )
        yield rig


def run(rig, fates):
    fates = [NoSamples.LOST, *fates]  # The first only tells the loop that the radio runs.
    rig.radio.wait = lambda: fates.pop(0)
    rig.loop.run(lambda _: bool(fates))


def record(rig, command, frames, **settings):
    recorder = rig.loop.recorder
    path = recorder.begin(recorder.prepare(edited(rig.config, settings), "r1", command))["path"]
    run(rig, [None] * frames)
    recorder.close()
    recording = sigmf.sigmffile.fromfile(path)
    recording.validate()
    return recording


def test_bursts_leave_before_messages_and_events(rig):
    rig.radio.transmit = rig.calls.transmit
    run(rig, [None])
    order = ["peers.receive", "pump", "transmit", "peers.send", "log.emit"]
    assert [call[0] for call in rig.calls.mock_calls] == order


def test_the_timeline_has_each_part_of_a_slot_and_its_burst(rig):
    rig.radio.seconds_until = lambda time: 0.002 if time in rig.radio.sent else 0.0
    rig.radio.pending = [RadioEvent("late", 800)]
    run(rig, [None, None])
    history = history_of(ENTRY.iter_unpack(rig.timeline.page(None)["entries"]), [])
    assert [span.name for span in history.spans if span.slot == 0 and "wak" not in span.name] == [
        *("waiting", "plans and reports", "receiving", "applications", "sending"),
        *("handing to the radio", "plans and reports", "logging", "upkeep", "logging"),
    ]
    assert [(burst.slot, burst.is_late) for burst in history.bursts.values()] == [
        (0, True),
        (1, False),
    ]
    assert history.bursts[800].margin_seconds == pytest.approx(0.002)
    assert [samples for _, samples in history.clock_readings] == [50_000]


def test_a_window_is_kept_while_waiting_and_chosen_anew_when_lost(rig):
    rig.core.listen = Mock(wraps=rig.core.listen)
    rig.radio.pending = [RadioEvent("late", 1), RadioEvent("late", 2), RadioEvent("overflow", 3)]
    run(rig, [NoSamples.WAITING, NoSamples.WAITING, None, NoSamples.LOST, None])
    assert (rig.core.listen.call_count, rig.calls.peers.receive.call_count) == (3, 5)
    counted = {"frames": 2, "bursts": 2, "late_bursts": 2, "overflows": 1, "lost_windows": 1}
    assert rig.loop.status().items() >= (counted | {"min_tx_margin_us": 2000}).items()
    rig.loop.reset_counters()
    assert not any(rig.loop.status()[key] for key in (*counted, "min_tx_margin_us"))


def test_the_core_starts_at_the_radios_first_real_time(rig):
    def join():
        if rig.calls.pump.call_count < 3:
            return NoSamples.WAITING
        rig.radio.now, rig.radio.wait = 10**12, lambda: None
        return NoSamples.LOST

    rig.radio.wait, rig.core.listen = join, Mock(wraps=rig.core.listen)
    rig.loop.run(lambda _: not rig.core.frames)
    rig.core.listen.assert_called_once_with(10**12)


def test_a_recording_holds_each_span_at_its_radio_time(rig):
    recording = record(rig, Record(1), frames=5)  # A frame is two slots, and so two windows.
    samples, captures = recording.read_samples(), recording.get_captures()
    assert [capture["core:global_index"] for capture in captures] == [10, 100, 50_010, 50_100]
    assert all(samples[c["core:sample_start"]] == c["core:global_index"] for c in captures)
    mark = recording.get_annotations()[1]
    burst = samples[mark["core:sample_start"] :][: mark["core:sample_count"]]
    assert np.array_equal(burst, np.arange(50_120, 50_180))
    assert (mark["pncb:frame"], mark["pncb:window"], mark["pncb:window_index"]) == (2, 1, 120)


def test_failed_bursts_alone(rig):
    recording = record(rig, Record(2, failed=True), frames=12)
    assert [mark["pncb:frame"] for mark in recording.get_annotations()] == [3, 6]


def test_recordings_are_bounded_and_replace_nothing(rig):
    recording = record(rig, Record(1000, name="a"), frames=300, **{"record.max_file_mb": 0.4})
    assert len(recording.read_samples()) == 50_000 // 240 * 240
    for command, settings, message in [
        (Record(1, name="a"), {}, "exists already"),
        (Record(1), {"record.max_dir_mb": 0.5}, "no room"),
        (Record(1), {"record.dir": None}, "set record.dir"),
    ]:
        with pytest.raises(UsageError, match=message):
            record(rig, command, frames=1, **settings)


def test_at_the_last_call_new_data_is_taken_and_sent_and_the_window_is_kept(rig):
    rig.core.listen, rig.core.last_call = Mock(wraps=rig.core.listen), 700
    rig.core.send_late, rig.radio.receive = rig.calls.send_late, Mock(wraps=rig.radio.receive)
    run(rig, [NoSamples.PAUSED, None])
    assert [call[0] for call in rig.calls.mock_calls][:3] == ["peers.receive", "pump", "send_late"]
    rig.radio.receive.assert_called_with(rig.core.window, 700)
    assert (rig.core.listen.call_count, rig.loop.status()["lost_windows"]) == (1, 0)
