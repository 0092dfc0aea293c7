"""Several cells on one air: what reaches whom, and which cells are refused."""

import numpy as np
import pytest

from common import link_model
from common.config.changes import edited
from common.config.load import checked
from common.errors import UsageError
from common.notices import SettingWarning
from common.phy.numerology import DEFAULT_NUMEROLOGY
from common.phy.receiver import training_front_end
from common.phy.search import Searcher
from common.phy.transmitter import Training
from common.phy.waveform import SOUNDING
from common.radio.interface import Burst
from pncb.air.cells import on_one_air
from pncb.air.collide import Arrival, collide
from pncb.air.medium import Medium, shared_media
from tests.pncb.air.bench import BS, listen, response, tones

NAMES = ["west.toml", "east.toml"]


def cell(number, x_m, **tables):
    perfect = {"pipeline_samples": 0, "oscillator_ppm": 0}
    own = {"cell": {"id": number, "origin": [x_m, 0]}, "basestation": perfect}
    return checked(own | {"relay": [{"name": "r", "position": [600, 0], **perfect}]} | tables)


def joined(*configs):
    media = shared_media(configs)
    for medium in media:
        medium.join(BS), medium.join("r")
    return media


def test_a_neighbour_is_heard_by_its_distance_and_metered_as_interference():
    west, east = joined(cell(0, 0), cell(1, 2000))
    expected_db = link_model.snr_db(cell(0, 0).model, 46.0, 1400.0)
    samples = tones(64 * 1000)
    east.transmit(BS, Burst(east.now(BS), samples / 2))
    means, noise = response(listen(west, "r", len(samples)))
    assert 10 * np.log10(np.mean(abs(means) ** 2) / noise) == pytest.approx(
        expected_db - 6, abs=0.3
    )

    west.transmit(BS, Burst(west.now(BS), samples))  # Its own cell is no interference.
    listen(west, "r", len(samples))
    metered = west.neighbourhood()["interference_db"]
    assert metered == {BS: None, "r": pytest.approx(expected_db - 6 - 3, abs=0.1)}
    west.reset_interference()
    assert west.neighbourhood()["interference_db"]["r"] is None


@pytest.mark.parametrize(
    ("theirs", "gain_db"), [([0, 1], 0), ([0, 2], 3), ([1, 4], 3), ([1, 2], None)]
)
def test_only_what_falls_in_a_cells_part_of_the_band_is_metered(theirs, gain_db):
    configs = (
        edited(cell(0, 0), {"cell.reuse": [0, 2]}),
        edited(cell(1, 2000), {"cell.reuse": theirs}),
    )
    west, east = joined(*configs)
    east.transmit(BS, Burst(east.now(BS), tones(6400)))
    listen(west, "r", 6400)
    whole_db = link_model.snr_db(configs[0].model, 46.0, 1400.0)
    expected = None if gain_db is None else pytest.approx(whole_db + gain_db, abs=0.1)
    assert west.neighbourhood()["interference_db"]["r"] == expected


def test_names_and_positions_are_each_cells_own():
    west, east = joined(cell(0, 0), cell(1, 2000))
    before_db = west.snr_db(BS, "r")
    east.move("r", (-300, 0))
    assert west.snr_db(BS, "r") == before_db < east.snr_db(BS, "r")
    assert east.positions == {BS: (0, 0), "r": (-300, 0)}
    assert [n["position"] for n in west.neighbourhood()["neighbours"]] == [(2000, 0), (1700, 0)]
    assert [n["position"] for n in east.neighbourhood()["neighbours"]] == [(-2000, 0), (-1400, 0)]


def test_a_cell_out_of_earshot_costs_no_link_and_changes_no_sample():
    air = {"air": {"fading": "rayleigh", "delay_spread_ns": 400, "shadowing_db": 4}}
    ours = cell(3, 50_000, **air)
    (alone,), (_, beside) = joined(ours), joined(cell(0, 0, **air), ours)
    assert len(beside.station("r").links) == len(alone.station("r").links) == 1
    heard = []
    for medium in (alone, beside):
        medium.transmit(BS, Burst(medium.now(BS), tones(640)))
        heard.append(listen(medium, "r", 700))
    np.testing.assert_array_equal(*heard)


def test_a_higher_gain_brings_a_sender_into_earshot():
    west, east = joined(cell(0, 0), cell(1, 50_000))
    east.set_gains(BS, 40, None)
    assert east.station(BS) in west.station("r").links


def test_cells_fade_apart_though_their_names_are_alike():
    air = {"air": {"fading": "rayleigh"}}
    west, east = joined(cell(0, 0, **air), cell(1, 2000, **air))
    assert west.fade_db(BS, "r", 0, 1) != east.fade_db(BS, "r", 0, 1)
    assert west.fade_db(BS, "r", 0, 1) == Medium(cell(0, 0, **air)).fade_db(BS, "r", 0, 1)


def test_another_cells_sounding_never_passes_for_ours():
    ours, rng = DEFAULT_NUMEROLOGY, np.random.default_rng(1)
    searcher, front_end = Searcher(SOUNDING, ours, 1000), training_front_end(SOUNDING, ours)

    def is_heard(cell_id):
        sounding = Training(SOUNDING, ours._replace(cell_id=cell_id)).modulate()
        samples = collide([Arrival(sounding, 30, rng.uniform(200, 400))], 1200, rng)
        due = 60 + int(searcher.scores(samples[60:900]).argmax())
        return front_end.hear(samples, due, 0.0) != [None]

    assert [cell_id for cell_id in range(100) if is_heard(cell_id)] == [0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (cell(0, 2000), "west.toml and east.toml both have cell.id 0"),
        (cell(1, 2000, radio={"sample_rate": 1e7}), "differ in radio.sample_rate"),
        (cell(1, 2000, radio={"frequency": 2.4e9}), "differ in radio.frequency"),
    ],
)
def test_cells_that_cannot_share_an_air_are_refused(other, cause):
    with pytest.raises(UsageError, match=cause):
        on_one_air([cell(0, 0), other], NAMES)


def test_the_first_files_air_serves_all_but_links_stay_with_their_cell():
    everywhere, link = {"inr_db": 5}, {"between": [BS, "r"], "snr_db": 7}
    first = cell(0, 0, air={"seed": 4, "interferer": [everywhere, {"inr_db": 9, "at": ["r"]}]})
    second = cell(1, 2000, air={"seed": 5, "link": [link]}, model={"noise_dbm": -90})
    with pytest.warns(SettingWarning, match="ignored in east.toml: air.seed, model.noise_dbm$"):
        cells = on_one_air([first, second], NAMES)
    assert (cells[1].air.seed, cells[1].model) == (4, first.model)
    assert [interferer.inr_db for interferer in cells[1].air.interferer] == [5]
    assert [medium.snr_db(BS, "r") == 7 for medium in shared_media(cells)] == [False, True]
    assert on_one_air(cells, NAMES) == cells
