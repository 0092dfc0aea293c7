import csv
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pncb.cli import main
from pncb.extend import locator
from pncb.plan.geography import Origin, degrees_of, east_and_north_m

ROOT = Path(__file__).parents[3]
FILES = {
    name: (ROOT / f"examples/survey/{name}.csv").read_text()
    for name in ("receivers", "survey", "levels")
}
#: Where the example's levels were made.
TRUTH = [(310, 140), (-120, -250), (-380, 260)]
FILES["survey"] = "\n".join(FILES["survey"].splitlines()[1::4]) + "\n"


@pytest.fixture
def locate(tmp_path, capsys, monkeypatch):
    """Runs the command on the example's files, with some replaced. Gives its JSON or its error."""
    # Coarse, for speed.
    monkeypatch.setattr("basestation.locators.radio_map._STEPS", 32)
    monkeypatch.setattr("basestation.locators.law._EXPONENTS", np.arange(2, 5, 0.5))

    def run(*flags, status=0, method="fit", **texts):
        words = [f"--method={method}"] if method else []
        for name, text in (FILES | texts).items():
            if text is not None:
                path = tmp_path / f"{name}.csv"
                path.write_bytes(text if isinstance(text, bytes) else text.encode())
                words.append(f"--{name}={path}")
        assert main(["locate", *words, "--json", *flags]) == status
        out, run.err = capsys.readouterr()
        return run.err if status else json.loads(out)

    return run


def table(text):
    return [line.split(",") for line in text.splitlines()]


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_each_row_gets_a_place_or_a_reason_in_every_output(locate, tmp_path):
    result = locate(f"--csv={tmp_path}/out.csv", f"--map={tmp_path}/map.png", method=None)
    *rows, last = result["positions"]
    assert (result["version"], result["method"]) == (1, "map")
    for row, truth in zip(rows, TRUTH, strict=True):
        assert math.dist((row["x"], row["y"]), truth) < row["radius_m"] < 600
    assert (last["x"], last["radius_m"]) == (None, None)
    assert last["reason"] == "heard by 2 usable receivers, and it takes 3"
    written = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["x"] for row in written] == [*(str(row["x"]) for row in rows), ""]
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_files_saved_other_ways_give_the_same_result(locate):
    expected = locate()
    for change in (
        lambda text: "Fahrt vom Mai;\n\n" + text.replace(",", ";").replace(".", ","),
        lambda text: text.upper().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text_of([*row[::-1], "Straße"] for row in table(text)).encode("cp1252"),
    ):
        assert locate(**{name: change(text) for name, text in FILES.items()}) == expected
    head, *rows = table(FILES["survey"])
    head[2:] = [f"{name} (dB)" for name in head[2:]]
    rows = [[cell.replace("-", "\u2212") or "N/A" for cell in row] for row in rows[::-1]]
    units = ["m", "m", *["dB"] * 7]
    assert locate(survey=text_of([head, units, *rows, ["", "", 1, 2, 3]])) == expected
    assert "left out 1 row with no position" in locate.err


def test_markdown_around_the_levels_adds_no_row(locate):
    expected, (head, *rows) = locate(survey=None, method=None), table(FILES["levels"])
    timed = text_of([["time", *head], *(["noon", *row] for row in rows)])
    piped = "".join(f"| {' | '.join(row)} |\n" for row in [head, ["--:"] * len(head), *rows])
    for text in (f"```csv\n{timed}```\n", f"~~~\n{FILES['levels']}~~~\n", piped):
        assert locate(survey=None, method=None, levels=text) == expected


def test_receivers_may_be_in_a_markdown_fence(locate):
    fenced = f"```csv\n{FILES['receivers']}```\n"
    assert locate(survey=None, method=None, receivers=fenced) == locate(survey=None, method=None)


def in_degrees(text, first, headings):
    head, *rows = table(text)
    metres = np.array([row[first : first + 2] for row in rows], float)
    for row, (lon, lat) in zip(rows, degrees_of(metres, Origin(-33.9, 179.999)), strict=True):
        row[first : first + 2] = lat, lon
    head[first : first + 2] = headings
    return [head, *rows]


def test_the_published_surveys_form_works_with_flags(locate):
    """Degrees under names of x and y, a code for no reading, and receivers that move."""
    receivers = text_of(in_degrees(FILES["receivers"], 1, ["lat", "lon"]))
    head, *rows = in_degrees(FILES["survey"], 0, ["tx_x_coord", "tx_y_coord"])
    rows = [[-101, -1, -1, *(cell or -101 for cell in row)] for row in [*rows, [0.1, 0.1, 5]]]
    files = {
        "receivers": receivers,
        "survey": text_of([["bus_rss", "bus_x", "bus_y", *head], *rows]),
    }
    assert "--lat-column" in locate(**files, status=2)
    assert "swapped" in locate("--lat-column=bus_x", "--lon-column=bus_y", **files, status=2)
    flags = "--lat-column=tx_x_coord", "--lon-column=tx_y_coord"
    locate(*flags, **files)
    assert "give --no-reading=-101" in locate.err
    rows = locate(*flags, "--no-reading", "-101", **files)["positions"][:3]
    assert "so ignored: bus_rss, bus_x, bus_y" in locate.err
    assert "1 row with a position over 100 km away" in locate.err
    degrees = np.array([(row["lon"], row["lat"]) for row in rows])
    in_metres = [(row["x"], row["y"]) for row in locate()["positions"][:3]]
    assert east_and_north_m(degrees, Origin(-33.9, 179.999)) == pytest.approx(
        np.array(in_metres), abs=30
    )


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-80, 80), st.floats(-180, 180), st.tuples(*[st.floats(-7e4, 7e4)] * 2))
def test_metres_return_to_the_degrees_that_they_came_from(latitude, longitude, place):
    origin, places = Origin(latitude, longitude), np.array([place])
    assert east_and_north_m(degrees_of(places, origin), origin) == pytest.approx(places, abs=1e-3)


def test_a_receiver_missing_from_either_file_is_named(locate):
    survey, levels = FILES["survey"].replace("r2", "rr2"), FILES["levels"].replace("r5", "rr5")
    assert locate(survey=survey, levels=levels)["positions"][0]["receivers"] < 6
    assert re.search(r"survey.csv: no column for these receivers: r2\n.*ignored: rr2", locate.err)
    assert re.search(r"levels.csv: no column for these receivers: r5\n.*ignored: rr5", locate.err)


def test_a_row_that_nobody_heard_keeps_its_place(locate):
    head, first, *rest = FILES["levels"].splitlines()
    rows = locate(levels="\n".join([head, ",,,,,,", first, "", *rest]))["positions"]
    assert [row["reason"] is None for row in rows] == [False, True, True, True, False]


@pytest.mark.parametrize("survey", [None, "".join(FILES["survey"].splitlines(True)[:9])])
def test_the_default_is_the_best_that_the_files_allow(locate, survey):
    result = locate(method=None, survey=survey)
    assert (result["method"], result["validation"]) == ("paper", None)
    assert "only the method's own guess" in locate.err
    assert "needs a --survey" in locate(method="map", survey=survey, status=2)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"levels": "r1,r2,r3\n1,2,3\n1,weak,3\n"}, "line 3, column 2 (r2): 'weak' is not a level"),
        ({"levels": "r1,r2,r3\n1,-9999,3\n"}, "give --no-reading=-9999"),
        ({"levels": "r1,r2,r3\n1,< LOD,3\n"}, "give --no-reading='< LOD'"),
        ({"levels": "r1,r2,R1\n1,2,3\n"}, "a second column for this receiver"),
        ({"levels": "a,b,c\n1,2,3\n"}, "It needs the headings of the receivers"),
        ({"levels": "r1,r2,r3\n"}, "no rows"),
        ({"levels": "id,r1,r2,r3\na,1,2,3\nTotal,1,2,3\n"}, "a row of totals"),
        ({"levels": "r1,r2\n" + "1,2\n" * 100_001}, "limit of 100,000 rows"),
        ({"receivers": "name,x,y\nr1,0,0\nr2,0,0\nr3,500,5\n"}, "at 3 places"),
        ({"receivers": "name,x,y\nr1,0,0\nR1,900,0\nr3,5,5\n"}, "would head the same column"),
        ({"receivers": "name,x,y\nr1,0,0\nr2,900,0\nr3,5e5,5\n"}, "over 100 km"),
        ({"receivers": "name,x,y\nr1,48.1,11\nr2,48.2,11\nr3,48,11.1\n"}, "look like degrees"),
        ({"receivers": "name,lat,lon\nr1,48.1,11\nr2,48.2,11\nr3,48,11.1\n"}, "one for both"),
        ({"receivers": text_of([("name", "x"), *enumerate(range(129))])}, "the limit is 128"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(locate, texts, cause):
    assert cause in locate(**texts, status=2)


def test_no_input_is_overwritten(locate, tmp_path):
    assert "would overwrite" in locate(f"--csv={tmp_path}/survey.csv", status=2)
    assert (tmp_path / "survey.csv").read_text() == FILES["survey"]


def test_the_manuals_plugin_gets_a_radius_that_holds(locate):
    page = (ROOT / "docs/plugins.md").read_text()
    exec(re.search(r"## A locator.*?```python\n(.*?)```", page, re.S)[1], {})
    rows = locate(method="centroid", levels=FILES["survey"])["positions"]
    held = [
        math.dist((row["x"], row["y"]), map(float, truth[:2])) <= row["radius_m"]
        for row, truth in zip(rows, table(FILES["survey"])[1:], strict=True)
        if not row["reason"]
    ]
    assert np.mean(held) == pytest.approx(0.9, abs=0.03)


def test_a_plugin_that_raises_fails_the_run(locate):
    locator("broken")(lambda site: 1 / 0)
    assert "'broken' raised ZeroDivisionError" in locate(method="broken", status=1)
