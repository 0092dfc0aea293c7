import json
import math
from pathlib import Path

import numpy as np
import pytest

from pncb.cli import main
from pncb.client import SimulatedCell, UsageError
from pncb.extend import locator

EXAMPLE = Path(__file__).parents[3] / "examples/survey"
RELAYS = [(450, 0), (220, 390), (-230, 400), (-460, -20), (-210, -380), (240, -400)]
SLOW_RADIO = "radio.sample_rate=1e6"


def cell(ue, relays=RELAYS[:2], *overrides):
    named = [{"name": f"r{n}", "position": place} for n, place in enumerate(relays, 1)]
    tables = {"relay": named, "ue": [{"name": "u1", "position": ue}]}
    return SimulatedCell(tables, [SLOW_RADIO, *overrides])


def plan_after(running, seconds):
    running.run(seconds=seconds, traffic="none", warm_up_seconds=0)
    return running.status()["plans"]["u1"]


@pytest.mark.parametrize("name", ["paper", "fit", "map"])
def test_in_still_air_each_locator_is_close_and_says_so(name):
    with cell((600, 300), RELAYS[:2], f"cell.locator={name}", "cell.selection=best") as running:
        plan = plan_after(running, 1.5)
    assert math.dist(plan["position"], (600, 300)) <= plan["radius_m"] < 40


def test_fading_does_not_make_the_distance_too_long():
    """By the mean of the SNR in dB, these were about a tenth too long."""
    fading = ["air.profile=eva", "air.fading=rayleigh", "air.doppler_hz=50"]
    distances_m = []
    for seed in range(3):
        with cell((800, 0), RELAYS[:1], *fading, f"air.seed={seed}") as running:
            distances_m.append(math.hypot(*plan_after(running, 3)["position"]))
    assert np.median(distances_m) == pytest.approx(800, rel=0.03)


def test_a_plugin_places_the_ue_until_it_fails():
    answers = [[[1.0, 2.0, 3.0]]]
    locator("fixed")(lambda site: lambda levels_db: answers[0])
    with cell((600, 300), RELAYS[:2], "cell.locator=fixed") as running:
        plan = plan_after(running, 0.6)
        assert (plan["position"], plan["radius_m"]) == ([1, 2], 3)
        answers[0] = [1.0, 2.0]
        with pytest.warns(RuntimeWarning, match="plugin_failed"):
            assert plan_after(running, 1.5)["position"] == pytest.approx([600, 300], abs=30)
        (failed,) = running.events("plugin_failed", timeout=0.05)
    assert failed["kind"] == "locator"
    assert "x, y and a radius" in failed["error"]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("survey") / "site.json"
    files = [f"--{name}={EXAMPLE}/{name}.csv" for name in ("receivers", "survey")]
    assert main(["locate", *files, "--method=fit", f"--export={path}"]) == 0
    return path


def test_a_survey_takes_the_place_of_the_cells_law(exported, tmp_path):
    """With the survey's places all moved, the estimate must move as far."""
    stored = json.loads(exported.read_text())
    stored["positions"] = (np.array(stored["positions"]) + 5000).tolist()
    stored["receivers"] = {
        name: [x + 5000, y + 5000] for name, (x, y) in stored["receivers"].items()
    }
    (moved := tmp_path / "moved.json").write_text(json.dumps(stored))
    with cell((200, 150), RELAYS, "cell.locator=fit", f"cell.survey={moved}") as running:
        plan = plan_after(running, 0.8)
    assert math.dist(plan["position"], (5200, 5150)) < plan["radius_m"] < 500


def test_a_survey_that_does_not_suit_is_refused(exported):
    for relays, name, path, cause in [
        (RELAYS[:2], "fit", exported, "no relay is 'r3'"),
        (RELAYS, "map", exported, "export it with --method map"),
        (RELAYS, "fit", EXAMPLE / "survey.csv", "pncb locate --export"),
        (RELAYS, "fit", EXAMPLE / "absent.json", "No such file"),
    ]:
        with pytest.raises(UsageError, match=cause):
            cell((200, 150), relays, f"cell.locator={name}", f"cell.survey={path}")
