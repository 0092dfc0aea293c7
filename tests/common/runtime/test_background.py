import os
import threading

import pytest

from common.runtime.background import Background
from common.runtime.timeline import CHORE, ENTRY, Timeline


def test_chores_run_on_another_thread_while_the_caller_goes_on():
    timeline = Timeline()
    background = Background(timeline)
    began, released, done = (threading.Event() for _ in range(3))
    threads = []

    def chores():
        threads.append(threading.get_ident())
        began.set()
        yield
        released.wait()
        done.set()

    background.start(chores())
    assert began.wait(60)
    assert not done.is_set()
    released.set()
    assert done.wait(60)
    assert threads != [threading.get_ident()]
    background.check()
    assert {entry[0] for entry in ENTRY.iter_unpack(timeline.page(None)["entries"])} == {CHORE}


@pytest.mark.parametrize(("radios", "asked"), [(0, []), (1, [1]), (50, [49])])
def test_chores_ask_for_a_priority_just_below_the_radios(monkeypatch, radios, asked):
    priorities, done = [], threading.Event()
    monkeypatch.setattr(os, "sched_getparam", lambda _: os.sched_param(radios))
    monkeypatch.setattr("common.host.process.raise_priority", priorities.append)
    Background(Timeline()).start(done.set() for _ in range(1))
    assert done.wait(60)
    assert priorities == asked


def test_what_a_chore_raises_reaches_the_radios_thread():
    background = Background(Timeline())
    background.start(1 / 0 for _ in range(1))
    background._thread.join(60)
    with pytest.raises(ZeroDivisionError):
        background.check()
