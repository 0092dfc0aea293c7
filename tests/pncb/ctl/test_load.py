from unittest.mock import Mock

import pytest

from common.config.load import checked
from pncb.client import SimulatedCell
from pncb.ctl import load


def test_it_names_what_it_waits_for_before_it_waits(monkeypatch, capsys):
    testbed = Mock(roles={"basestation": "basestation", "u1": "ue"})
    testbed.ask.return_value = {
        "basestation": {"ok": True, "waiting_for_radio": False},
        "u1": {"ok": False, "error": "not running"},
    }
    monkeypatch.setattr(load.time, "sleep", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        load._await_start(testbed)
    assert capsys.readouterr().err == "u1: not running. Waiting up to 10 s.\n"


@pytest.mark.parametrize(("distance_m", "said"), [(900, ""), (90_000, "it hears no beacon")])
def test_a_ue_without_a_plan_is_explained_within_two_seconds(distance_m, said, capsys):
    tables = {
        "radio": {"sample_rate": 1e6},
        "relay": [{"name": "r1", "position": [620, 0]}],
        "ue": [{"name": "u1", "position": [distance_m, 0]}],
    }
    with SimulatedCell(checked(tables)) as cell:
        load._explain_missing_plans(cell._testbed)
        assert cell.status()["air_seconds"] < 2.1
    printed = capsys.readouterr().err
    assert said in printed
    assert bool(printed) == bool(said)
