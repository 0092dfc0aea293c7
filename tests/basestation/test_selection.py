import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basestation.rates import Links, r_pnc_b
from basestation.selection import scores
from basestation.selection.candidates import Candidates
from common.catalog import SELECTIONS, Entry

INF = np.inf


class Given(Candidates):
    ue = "u1"

    def __init__(self, links, positions=None, optimum=None, outage_snr_db=0.0, in_use=None):
        self._links, self._optimum = Links(*np.broadcast_arrays(*links)), optimum
        self.names = [f"r{n}" for n in range(len(self._links[0]))]
        self.positions = np.array(positions or [(np.nan, np.nan)] * len(self.names))
        self.in_use = np.arange(len(self.names)) == in_use
        self.outage_snr_db = outage_snr_db

    def links(self):
        return self._links

    def rates(self):
        return r_pnc_b(self._links)

    def optimum(self):
        return self._optimum


def test_a_relay_of_unknown_position_is_ruled_out_by_algorithm_1():
    relays = Given((20.0, 20.0, 20.0, [9.0, 9.0]), [(0, 0), (np.nan, np.nan)], optimum=(3, 4))
    assert scores("gradient", relays).tolist() == [-5, -INF]
    assert [relay.position for relay in relays] == [(0, 0), None]


@pytest.mark.parametrize("rule", ["gradient", "best", "sc-pnc"])
@pytest.mark.parametrize("outage_snr_db", [0.0, "auto"])
def test_a_relay_that_lacks_a_link_is_ruled_out(rule, outage_snr_db):
    relays = Given((20.0, 20.0, 20.0, [np.nan, -INF, 10.0]), outage_snr_db=outage_snr_db)
    assert (scores(rule, relays) == -INF).tolist() == [True, True, False]


@pytest.mark.parametrize("rule", [name for name, entry in SELECTIONS.items() if not entry.plugin])
def test_the_relay_in_use_is_kept_against_a_slightly_better_one(rule):
    def winner(in_use):
        links = (30.0, [15.0, 15.1], [20.0, 20.1], 25.0)
        return scores(rule, Given(links, [(590, 0), (605, 0)], (600, 0), in_use=in_use)).argmax()

    assert (winner(None), winner(0)) == (1, 0)


def test_best_still_ranks_relays_whose_rates_are_zero():
    assert scores("best", Given((20.0, [-9.0, -2.0, -5.0], 9.0, 9.0))).argmax() == 1


def test_sc_pnc_takes_the_best_broadcast_not_in_outage():
    links = (30.0, [2.0, 4.0, 20.0], [20.0, 12.0, 9.0], 25.0)
    winners = [scores("sc-pnc", Given(links, outage_snr_db=db)).argmax() for db in (0, 3, 5)]
    assert winners == [0, 1, 2]


@given(st.lists(st.tuples(*[st.integers(3, 40)] * 4), min_size=1, max_size=6))
def test_auto_gives_sc_pnc_what_its_best_threshold_would(snrs_db):
    links = np.array(snrs_db).T + 0.01 * np.arange(len(snrs_db))  # No ties.
    carried = Given(links).rates()
    fixed = [scores("sc-pnc", Given(links, outage_snr_db=db)) for db in links[:2].min(axis=0)]
    chosen = scores("sc-pnc", Given(links, outage_snr_db="auto")).argmax()
    assert carried[chosen] == pytest.approx(max(carried[each.argmax()] for each in fixed))


def test_auto_rules_out_what_a_threshold_could_so_that_no_ue_is_sent_there():
    links = (30.0, [8.0, 15.0, 7.0], [15.0, 12.0, 11.0], 25.0)
    assert np.isfinite(scores("sc-pnc", Given(links, outage_snr_db="auto"))).tolist() == [0, 1, 0]


def test_a_new_name_in_the_table_runs_no_other_rule(monkeypatch):
    monkeypatch.setitem(SELECTIONS, "newest", Entry("newest", "Newest", "a rule with no file"))
    with pytest.raises(ModuleNotFoundError, match="newest"):
        scores("newest", Given((20.0, 20.0, 20.0, [9.0, 9.0])))
