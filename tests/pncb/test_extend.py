"""Plug-ins, through the public names: in a simulated cell, and in real daemons."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from common.catalog import SELECTIONS, in_running_order
from common.config.load import load_config
from common.errors import RunError, UsageError
from common.fec.mcs import parse_mcs
from common.phy.waveform import Shape
from pncb.cli import main
from pncb.experiment.trials import Trials
from pncb.extend import Candidate, selection, stage
from tests.cell.harness import both_ways, cell, plan, rates_bps
from tests.lab import ROOT

EXAMPLES = [str(ROOT / "examples/plugins" / name) for name in ("max_min.py", "exact_xor.py")]
CHEAP = {"radio__sample_rate": 1e6}


def run_the_manuals_examples():
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.S):
        exec(example, {})


def failures(sim):
    return [event.fields for _, _, event in sim.events if event.name == "plugin_failed"]


@pytest.mark.parametrize(("mcs", "snr_db"), [("bpsk-1/2", 5), ("qpsk-1/2", 13), ("16qam-1/2", 27)])
def test_the_example_stage_decodes_every_modulation(mcs, snr_db):
    load_config(None, [f"cell.plugins={EXAMPLES[1]}"])
    trials = Trials(Shape.of(parse_mcs(mcs), 3, 200))
    sent = trials.send(np.random.default_rng(1), snr_db, snr_db)
    assert trials.receive(sent, ["exact_xor"]).outcomes == ["exact_xor"] * 3


def test_a_stage_builds_on_an_earlier_one_and_sees_the_true_noise():
    run_the_manuals_examples()
    ratios = []

    @stage("onlooker")
    def onlooker(block):
        assert block.sent("ue") is None
        noise = block.tones - block.basestation_channel * block.sent("basestation")
        ue_power = np.mean(np.abs(block.ue_channel) ** 2)
        ratios.append((np.mean(np.abs(noise) ** 2) - ue_power) / block.noise.mean())
        assert not block.decode("ue", np.ones((*noise.shape, 2)))

    trials = Trials(Shape.of(parse_mcs("qpsk-1/2"), 4, 500))
    sent = trials.send(np.random.default_rng(2), 7, 20)

    @stage("stronger")
    def stronger(block):
        cost = np.abs(block.tones[..., None] - block.basestation_channel[..., None] * block.points)
        assert block.decode("basestation", -(cost**2) @ (1.0 - 2 * block.bits))

    decoded = trials.receive(sent, ["stronger", "onlooker", "ue_alone"])
    assert decoded.outcomes == ["ue_alone"] * 4
    assert np.mean(ratios) == pytest.approx(1, abs=0.35)


def test_a_plugin_keeps_its_place_and_built_in_stages_their_order():
    stage("mine")(lambda block: None)
    assert in_running_order(["sic", "mine", "xor_cd"]) == ("xor_cd", "mine", "sic")


@pytest.mark.parametrize("rule", [lambda r: 1 / 0, lambda r: [1] * 9, lambda r: sys.exit(), repr])
def test_a_rule_that_fails_is_named_once_and_the_cell_carries_on(rule):
    selection("broken")(rule)
    sim = cell(cell__selection="broken", **CHEAP)
    sim.run(1.2)
    assert [(f["kind"], f["plugin"]) for f in failures(sim)] == [("selection", "broken")]
    assert plan(sim)["relay"] == "r2"


def test_a_stage_that_fails_is_named_once_and_the_cell_carries_on():
    stage("broken")(lambda block: block.decode("xor", block.tones))
    sim = cell([(620, 0)], cell__stages=["broken"], **CHEAP)
    flows = both_ways(sim)
    sim.run(0.6)
    assert (rates_bps(sim, flows, 0.5) > 2e5).all()
    (failure,) = failures(sim)
    assert failure["plugin"] == "broken"
    assert "llr must be real" in failure["error"]
    trials = Trials(Shape.of(parse_mcs("qpsk-1/2"), 1, 100))
    with pytest.raises(RunError, match="'broken' raised"):
        trials.receive(trials.send(np.random.default_rng(0), 10, 10), ["broken"])


@pytest.mark.parametrize("name", ["sic", "failed", "mcs", "Two words", "", len])
def test_a_name_that_is_taken_or_unfit_is_refused(name):
    with pytest.raises(UsageError):
        stage(name)(lambda block: None)


def test_a_file_is_found_beside_the_cell_file_and_its_faults_are_named(tmp_path):
    file = tmp_path / "cell.toml"
    file.write_text('[cell]\nplugins = ["mine.py"]\nselection = "mine"\n')
    with pytest.raises(UsageError, match=r"cell\.toml:2: .*no plug-in file .*mine\.py"):
        load_config(file)
    (tmp_path / "mine.py").write_text("from pncb.extend import selection\n1 / 0\n")
    with pytest.raises(UsageError, match=r"mine\.py:2: ZeroDivisionError"):
        load_config(file)
    (tmp_path / "mine.py").write_text("import pncb.extend\npncb.extend.selection('mine')(len)\n")
    with pytest.raises(UsageError, match="need a restart"):
        load_config(file, running=load_config(None))
    assert "mine" not in SELECTIONS
    assert load_config(file).cell.selection == "mine"


def test_the_planner_takes_a_rule_by_name(capsys):
    sites = [f"--{kind}={ROOT}/examples/{kind}.csv" for kind in ("relays", "users")]
    assert main(["plan", *sites, "--method=max-min"]) == 2
    assert (
        main(["plan", *sites, "--method=max-min", f"--set=cell.plugins={EXAMPLES[0]}", "--json"])
        == 0
    )
    assert all(user["relay"] for user in json.loads(capsys.readouterr().out)["users"])


def test_the_examples_run_in_real_daemons(tmp_path):
    settings = [
        *(f"cell.plugins={EXAMPLES}", "cell.selection=max-min", "cell.stages=exact_xor,sic"),
        *("cell.mcs=qpsk-1/2", "radio.sample_rate=1e6"),
    ]
    demo = ["demo", "--config", ROOT / "examples/cell.toml", "--seconds=0.3", "--json"]
    words = [
        sys.executable,
        "-m",
        "pncb",
        *demo,
        "--out",
        tmp_path,
        *(f"--set={s}" for s in settings),
    ]
    totals = json.loads(subprocess.check_output(words))
    assert totals["decoded_by"]["exact_xor"] > totals["decoded_by"]["xor_cd"] == 0
    assert totals["ues"][0]["down_bps"] > 1e5
    assert "plugin_failed" not in "".join(log.read_text() for log in tmp_path.glob("*.jsonl"))


def test_what_a_plugin_prints_goes_to_standard_error(capsys):
    selection("talker")(lambda relays: print("scoring") or [0] * len(relays))
    stage("talker")(lambda block: print("decoding"))
    trials = Trials(Shape.of(parse_mcs("qpsk-1/2"), 1, 100))
    trials.receive(trials.send(np.random.default_rng(0), 10, 10), ["talker"])
    sites = [f"--{kind}={ROOT}/examples/{kind}.csv" for kind in ("relays", "users")]
    assert main(["plan", *sites, "--method=talker", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["method"] == "talker"
    assert printed.err.startswith("decoding\nscoring\n")


def test_a_rule_may_treat_a_relay_as_the_seven_fields_of_0_2_0(capsys):
    seen = []

    @selection("unpacking")
    def unpacking(relays):
        seen.extend(relays)
        return [min(bs_relay, ue_relay) for _, _, bs_relay, ue_relay, _, _, _ in relays]

    sites = [f"--{kind}={ROOT}/examples/{kind}.csv" for kind in ("relays", "users")]
    assert main(["plan", *sites, "--method=unpacking", "--json"]) == 0
    relay = seen[0]
    assert relay.ue == json.loads(capsys.readouterr().out)["users"][0]["name"]
    assert relay[-1] is relay.in_use
    assert relay == Candidate(*relay[:7]) == Candidate._make(relay[:7])
    assert relay == Candidate(**relay._asdict()) == relay._replace(name=relay.name)


def test_a_rule_knows_whose_relay_it_chooses(capsys):
    asked_for = set()

    @selection("by-ue")
    def by_ue(relays):
        asked_for.update(relay.ue for relay in relays)
        return [relay.name[1:] != relay.ue[1:] for relay in relays]

    sim = cell(ues=[(900, 0), (800, 0)], cell__selection="by-ue", **CHEAP)
    sim.run(1.2)
    assert [plan(sim, ue)["relay"] for ue in ("u1", "u2")] == ["r2", "r1"]
    asked_for.clear()
    sites = [f"--{kind}={ROOT}/examples/{kind}.csv" for kind in ("relays", "users")]
    assert main(["plan", *sites, "--method=by-ue", "--json"]) == 0
    assert asked_for == {user["name"] for user in json.loads(capsys.readouterr().out)["users"]}
