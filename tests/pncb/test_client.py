"""What a script may pass to the client, and get back from it."""

import json
import pickle

import numpy as np

from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.replay import read_bursts


def test_numpy_and_paths_work_in_settings_and_commands(tmp_path):
    tables = {
        "relay": np.array([{"name": np.str_("r1"), "position": np.array([620, 0])}]),
        "ue": [{"name": "u1", "position": np.float32(900)}],
        "radio": {"sample_rate": np.float64(1e6)},
        "record": {"dir": tmp_path},
    }
    with SimulatedCell(tables, np.array([f"ue.u1.position={np.array([800.0, 5])}"])) as cell:
        assert pickle.loads(pickle.dumps(cell.config)).ue[0].position == (800, 5)
        cell.move(np.str_("u1"), np.int64(700), np.float32(1))
        cell.link("u1", "r1", np.float64(20))
        cell.loss(np.float32(0))
        cell.stages(np.array(["rmud", "sic"]), try_all_stages=np.True_)
        assert cell.gains("r1", tx_gain_db=np.int32(-3))["tx_gain_db"] == -3
        assert cell.record("r1", np.int64(1), failed=np.False_)["path"].startswith(str(tmp_path))
        assert list(cell.events("nothing", timeout=np.float32(0.02))) == []
        assert json.loads(json.dumps(cell.status("air")))["positions"]["u1"] == [700, 1]


def test_a_replayed_burst_pickles(tmp_path):
    (payload := tmp_path / "payload").write_bytes(bytes(range(200)))
    assert main(["burst", "--node=ue", f"--payload={payload}", f"--out={tmp_path}/ue"]) == 0
    (burst,) = read_bursts(tmp_path / "ue.sigmf-meta")
    copy = pickle.loads(pickle.dumps(burst))
    assert copy.outcomes == burst.outcomes
    assert np.array_equal(copy.llr["ue"], burst.llr["ue"])
