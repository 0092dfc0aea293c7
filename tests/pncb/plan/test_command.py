import json
from pathlib import Path
from unittest.mock import Mock

import pytest

from pncb.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def plan(tmp_path, capsys):
    def plan(relays, users, *flags):
        for name, sites in ("relays", relays), ("users", users):
            rows = "".join(f"{x}/{y},{x},{y}\n" for x, y in sites)
            (tmp_path / name).write_text(f"name,x,y\n{rows}")
        files = ["--relays", str(tmp_path / "relays"), "--users", str(tmp_path / "users")]
        assert main(["plan", *files, "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return plan


@pytest.mark.parametrize("method", ["gradient", "best"])
def test_the_papers_planar_example(plan, method):
    grid = [(x, y) for x in range(0, 1001, 200) for y in range(0, 1001, 200)]
    result = plan(grid, [(850, 750)], "--method", method)
    (user,) = result["users"]
    assert (user["relay"], user["rate"]) == ("600/600", pytest.approx(1.4025, abs=1e-4))
    assert abs(complex(*user["optimum"])) == pytest.approx(757.8, abs=0.06)
    assert result["boundary_m"] == pytest.approx(807.1, abs=0.06)


@pytest.mark.parametrize(
    ("method", "relay", "rate"), [("gradient", "620/0", 2.029), ("sc-pnc", "450/0", 1.298)]
)
def test_the_two_schemes_choose_differently(plan, method, relay, rate):
    (user,) = plan([(450, 0), (620, 0)], [(900, 0)], "--method", method)["users"]
    assert (user["relay"], user["rate"]) == (relay, pytest.approx(rate, abs=6e-4))
    assert (user["rho_ma"] == user["rho_bc"]) == (method == "sc-pnc")


def test_relays_are_unique_until_they_run_out(plan):
    users = plan([(450, 0), (620, 0)], [(880, 0), (900, 0), (920, 0)])["users"]
    assert sorted(user["time_share"] for user in users) == [0.5, 0.5, 1]


def test_too_many_pairs_are_refused_before_any_is_tried(tmp_path, capsys):
    sites = tmp_path / "sites.csv"
    sites.write_text("name,x,y\n" + "".join(f"s{n},{n % 900},{n // 900}\n" for n in range(20_001)))
    assert main(["plan", "--relays", str(sites), "--users", str(sites)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "20,001 users and 20,001 relays" in line
    assert "400,000,000" in line


def test_a_host_with_too_little_memory_says_so(capsys, monkeypatch):
    monkeypatch.setattr("pncb.plan.planner.assign", Mock(side_effect=MemoryError))
    files = [f"--{name}={EXAMPLES / name}.csv" for name in ("relays", "users")]
    assert main(["plan", *files]) == 1
    assert "too little memory" in capsys.readouterr().err


def test_a_user_in_outage_has_no_relay(plan):
    flags = "--method", "sc-pnc", "--set", "cell.outage_snr_db=20"
    far, near = plan([(100, 0)], [(900, 0), (200, 0)], *flags)["users"]
    assert (far["relay"], far["rate"], near["time_share"]) == (None, 0, 1)


def test_raising_every_power_and_the_noise_together_changes_nothing(plan):
    def rate(flags):
        return plan([(620, 0)], [(900, 0)], *flags.split())["users"][0]["rate"]

    powers = "--set basestation.power_dbm=56 --relay-power-dbm 40 --ue-power-dbm 33"
    assert rate(powers) > rate("") == pytest.approx(rate(f"{powers} --set model.noise_dbm=-94"))


def test_the_example_gives_a_table_and_a_map(tmp_path, capsys):
    files = ["--relays", str(EXAMPLES / "relays.csv"), "--users", str(EXAMPLES / "users.csv")]
    assert main(["plan", *files, "--map", str(tmp_path / "map.svg")]) == 0
    assert capsys.readouterr().out.splitlines()[2].split()[:2] == ["farm", "hill"]
    assert "quarry" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [("", "absent.csv: No such"), ("--map a.doc", "must end in"), ("--ue-power-dbm nan", "from")],
)
def test_bad_usage(capsys, flags, message):
    assert main(["plan", "--relays", "absent.csv", "--users", "absent.csv", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("relay", "user", "flags", "unit", "rate"),
    [
        ("11,48.005576", "11,48.008094", [], "degrees", 9.5),
        ("0.62,0", "0.9,0", [], "kilometres", 12),
        ("11,48.005576", "11,48.008094", ["--origin=48,11"], None, 2.029),
        ("620,0", "900,0", [], None, 2.029),
    ],
)
def test_sites_too_close_for_metres_get_a_warning(tmp_path, capsys, relay, user, flags, unit, rate):
    for name, site in ("relays", relay), ("users", user):
        (tmp_path / name).write_text(f"name,X,Y\na,{site}\n")
        flags = [*flags, f"--{name}={tmp_path / name}"]
    assert main(["plan", "--json", *flags]) == 0
    printed, warnings = capsys.readouterr()
    assert json.loads(printed)["users"][0]["rate"] == pytest.approx(
        rate, rel=1e-3 if unit is None else 0.03
    )
    assert f"If they are in {unit}" in warnings if unit else not warnings
