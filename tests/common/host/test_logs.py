import json
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from common.host import logs
from common.host.logs import Logger
from common.host.long_lines import last_event
from tests.common.fake_cell import wait_for


@pytest.fixture
def logged(tmp_path):
    with (tmp_path / "log").open("w+") as file:
        log = Logger("r1", "info", file.fileno())

        def lines():
            log.close(60)
            return (tmp_path / "log").read_text().splitlines()

        yield log, lines


def test_a_line_has_its_head_and_a_copy_of_its_fields(logged):
    log, lines = logged
    log.frame = lambda: 7
    counts = {"sic": np.int64(1)}
    log.info("decoded", counts=counts, snr_db=np.array([np.nan, 2.0]), node="other")
    counts["sic"] = 2
    log.emit("debug", "hidden", {})
    (line,) = map(json.loads, lines())
    assert line.pop("time") > 0
    assert line == {"v": 1, "level": "info", "node": "r1", "event": "decoded", "frame": 7} | {
        "counts": {"sic": 1},
        "snr_db": [None, 2.0],
    }


def test_repeated_warnings_are_counted(logged, monkeypatch):
    log, lines = logged
    monkeypatch.setattr(logs, "REPEAT_PERIOD_SECONDS", 1e9)
    for _ in range(25):
        log.warning("radio_late")
    monkeypatch.setattr(logs, "REPEAT_PERIOD_SECONDS", 0)
    log.warning("radio_late")
    assert [json.loads(line).get("suppressed") for line in lines()] == [None] * 10 + [15]


@pytest.mark.parametrize("blocking", [True, False])
def test_with_a_blocked_pipe_each_line_is_written_or_counted(blocking):
    reader, writer = os.pipe()
    os.set_blocking(writer, blocking)
    log = Logger("r1", "info", writer)
    for number in range(8000):
        log.info("line", number=number)
    with open(reader) as pipe, ThreadPoolExecutor() as pool:
        lines = pool.submit(pipe.readlines)
        log.close(60)
        os.close(writer)
        assert log.drops == 8000 - len(lines.result()) > 0


def test_a_line_cut_by_a_full_disk_spoils_no_other(logged, monkeypatch):
    log, lines = logged
    write, room = os.write, [10]

    def filling(descriptor, data):
        if not room:
            raise OSError(28, "No space left on device")
        return write(descriptor, data[: room.pop()])

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", filling)
        log.info("cut")
        wait_for(lambda: log.drops)
    log.info("whole")
    assert json.loads(lines()[1])["event"] == "whole"


def test_no_line_is_long_enough_for_the_journal_to_cut(logged):
    log, lines = logged
    plans = {f"u{n}": {"note": '"\\\u4e2d\n' * 200} for n in range(63)}
    log.always("stats", air_seconds=2.5, plans=plans)
    written = [line.encode() for line in lines()]
    assert max(map(len, written)) < 48_000
    assert json.loads(written[-1])["air_seconds"] == 2.5
    assert json.loads(last_event(written, "stats")) == json.loads(log.stream[0][1])
