"""Which relay each UE uses: the best by the selection rule, or with exclusive relays the
assignment with the best total score."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from basestation import selection
from basestation.ascent import optimum_planar
from basestation.assignment import NO_RELAY, assign
from basestation.lasting import LastingSoundings
from basestation.locators.live import Fix, Tracker
from basestation.plan_inputs import PlanInputs
from basestation.rates import Links, Powers, r_pnc_b
from basestation.route import Routes
from basestation.selection.candidates import Candidates
from basestation.starvation import Starvation
from basestation.strategies import strategy_named
from basestation.survey import Soundings, Survey
from basestation.thresholds import lone_ladder
from c_kernels.ofdm import DATA_TONES
from common.catalog import DEFAULT_SELECTION, SELECTIONS, STRATEGIES
from common.config.plugins import PLUGIN_ERRORS, failure
from common.config.schema import Config, Position, RelaySettings
from common.events import Event
from common.link_model import Floats
from common.mac.layout import code_for
from common.mac.plan import Role
from common.node.core import Outbox

#: A working relay is left only after another has been the better for this long.
DWELL_SECONDS = 0.5
#: The relay in use may be this much weaker than another would have to be.
_WEAK_MARGIN_DB = 1.0
#: With adaptive rates, relays rank by what those would carry. The paper's formulas break ties.
_TIE_BREAK = 0.01
#: Sender and receiver, in the order of `Links`.
_LINKS = (
    *((Role.BASESTATION, Role.RELAY), (Role.UE, Role.RELAY)),
    *((Role.RELAY, Role.BASESTATION), (Role.RELAY, Role.UE)),
)


@dataclass
class Choice:
    """One UE's relay, its estimated place, and the best place for a relay if the rule asked."""

    relay: str | None = None
    #: The relays whose links with the UE have ever been measured, and when the last one joined.
    measured: set[str] = field(default_factory=set)
    measured_at: int = 0
    rival_since: int | None = None
    fix: Fix | None = None
    optimum: Position | None = None

    def places(self) -> dict[str, object]:
        """For the plan's description, in whole metres."""
        return {
            "position": self.fix and [round(metres) for metres in self.fix.position],
            "radius_m": self.fix and math.ceil(self.fix.radius_m),
            "optimum": self.optimum and [round(metres) for metres in self.optimum],
        }


class Chooser:
    def __init__(
        self, config: Config, survey: Survey, routes: Routes, outbox: Outbox, dwell_frames: int
    ) -> None:
        self.choices = {ue.name: Choice() for ue in config.ue}
        self._survey, self._routes, self._outbox = survey, routes, outbox
        self._dwell_frames = dwell_frames
        self._rows = {ue.name: row for row, ue in enumerate(config.ue)}
        self._relays = [relay.name for relay in config.relay]
        self._costs = np.full((len(config.ue), len(config.relay)), np.inf)
        self._failed_rules: set[str] = set()
        self._lasting = defaultdict[tuple[str, str], LastingSoundings](LastingSoundings)
        self._starvation = Starvation(survey, outbox)
        self._tracker = Tracker(config, survey, outbox)

    def working_relay(self, ue: str) -> str | None:
        relay = self.choices[ue].relay
        if relay and self._costs[self._rows[ue], self._relays.index(relay)] < np.inf:
            return relay
        return None

    def note_new_relays(self, ue: str, usable: list[RelaySettings], now: int) -> bool:
        """Whether some relay's links with the UE have just been measured for the first time."""
        choice = self.choices[ue]
        unknown = (relay.name for relay in usable if relay.name not in choice.measured)
        new = {name for name in unknown if self._survey.links(ue, name).weakest_db > -math.inf}
        if new:
            choice.measured |= new
            choice.measured_at = now
        return bool(new)

    def choose(self, inputs: PlanInputs, usable: list[RelaySettings], now: int) -> None:
        self._choose(inputs, usable, now)
        ue = inputs.ue.name
        relay = self.working_relay(ue)
        inputs = inputs._replace(soundings=self._survey.soundings(ue, relay))
        self._starvation.review(inputs, self._routes[ue, relay], now)

    def _choose(self, inputs: PlanInputs, usable: list[RelaySettings], now: int) -> None:
        ue = inputs.ue
        row, choice = self._rows[ue.name], self.choices[ue.name]
        self._costs[row] = np.inf
        for name, score in self._scores(inputs, usable, now).items():
            self._costs[row, self._relays.index(name)] = -score
        if not usable:
            return
        if inputs.config.cell.exclusive_relays:
            best = int(assign(self._costs_with_absentees())[row])
        else:  # The allocator keeps one relay's UEs apart in time, so sharing it costs nothing.
            (best,) = assign(self._costs[row : row + 1]).tolist()
        if best == NO_RELAY or self._relays[best] == choice.relay:
            choice.rival_since = None
            return
        if choice.rival_since is None:
            choice.rival_since = now
        # The relay in use may have been taken before a better one had been measured.
        is_provisional = now - choice.measured_at < self._dwell_frames
        has_dwelt = now - choice.rival_since >= self._dwell_frames
        if is_provisional or has_dwelt or not self.working_relay(ue.name):
            choice.relay, choice.rival_since = self._relays[best], None

    def _costs_with_absentees(self) -> Floats:
        """UEs that have yet to join fill the relays that the others can best spare. Otherwise the
        first few would be spread evenly, even over the far side of the cell."""
        costs = self._costs.copy()
        costs[[not choice.measured for choice in self.choices.values()]] = 0.0
        return costs

    def _scores(
        self, inputs: PlanInputs, usable: list[RelaySettings], now: int
    ) -> dict[str, float]:
        """A relay that the rule or the slowest rate rules out is the last resort."""
        config, ue = inputs.config, inputs.ue
        choice = self.choices[ue.name]
        choice.fix = self._tracker.locate(config, ue, now * inputs.layout.frame_seconds)
        choice.optimum = None
        weakest_db = {
            relay.name: float(self._survey.links(ue.name, relay.name).weakest_db)
            for relay in usable
        }
        if choice.relay in weakest_db:
            weakest_db[choice.relay] += _WEAK_MARGIN_DB
        slowest_db = lone_ladder(code_for(config, ue).name).needs_db.min()
        if strong := [relay for relay in usable if weakest_db[relay.name] >= slowest_db]:
            soundings = [self._soundings(inputs, relay.name, now) for relay in strong]
            relays = _Measured(inputs, strong, soundings, self._routes, choice)
            scores = self._by_rule(config, relays)
            if scores.max() > -np.inf:
                return dict(zip(relays.names, scores.tolist(), strict=True))
        return weakest_db

    def _soundings(self, inputs: PlanInputs, relay: str, now: int) -> Soundings:
        """SC-PNC's best threshold stands for a setting, which would not follow single fades."""
        config, ue = inputs.config, inputs.ue.name
        latest = self._survey.soundings(ue, relay)
        if _rule_of(config) == "sc-pnc" and config.cell.outage_snr_db == "auto":
            return self._lasting[ue, relay].update(latest, now * inputs.layout.frame_seconds)
        return latest

    def _by_rule(self, config: Config, relays: Candidates) -> Floats:
        rule = _rule_of(config)
        if not SELECTIONS[rule].plugin:
            return selection.scores(rule, relays)
        if rule not in self._failed_rules:
            try:
                return selection.scores(rule, relays)
            except PLUGIN_ERRORS as error:
                self._failed_rules.add(rule)
                fields = failure("selection", rule, error)
                self._outbox.events.append(Event("error", "plugin_failed", fields))
        return selection.scores(DEFAULT_SELECTION, relays)


def _rule_of(config: Config) -> str:
    return STRATEGIES[config.cell.strategy].selection or config.cell.selection


class _Measured(Candidates):
    """The relays as the cell's own reports show them."""

    def __init__(
        self,
        inputs: PlanInputs,
        relays: list[RelaySettings],
        soundings: list[Soundings],
        routes: Routes,
        choice: Choice,
    ) -> None:
        self.ue, self.names = inputs.ue.name, [relay.name for relay in relays]
        self.positions = np.array([relay.position or (math.nan, math.nan) for relay in relays])
        self.in_use = np.array([name == choice.relay for name in self.names])
        self.outage_snr_db = inputs.config.cell.outage_snr_db
        self._inputs, self._choice = inputs, choice
        self._config, self._ue = inputs.config, inputs.ue
        self._soundings, self._routes = soundings, routes

    def links(self) -> Links:
        return Links(
            *np.array([[each[link].snr_db for each in self._soundings] for link in _LINKS])
        )

    def rates(self) -> Floats:
        """The paper's lattice rate misses what QAM loses when the two powers are close."""
        ue, inputs = self._ue.name, self._inputs
        schemes = [s for s in strategy_named(self._config.cell.strategy) if s.uses_relay]
        paper = (schemes[0].paper_rate or r_pnc_b)(self.links())
        if self._config.cell.mcs != "auto":
            return paper
        carried_bytes = []
        for relay, soundings in zip(self.names, self._soundings, strict=True):
            through = inputs._replace(soundings=soundings)
            carried_bytes.append(
                max(self._routes[ue, relay].promised_bytes(through, schemes).values())
            )
        tones = inputs.layout.max_rows * DATA_TONES / inputs.room.parts
        return np.asarray(8 * np.array(carried_bytes) / tones + _TIE_BREAK * paper)

    def optimum(self) -> Position | None:
        config, choice = self._config, self._choice
        if choice.fix and all(relay.position for relay in config.relay):
            relay_dbm = sum(relay.power_dbm for relay in config.relay) / len(config.relay)
            powers = Powers(config.basestation.power_dbm, relay_dbm, self._ue.power_dbm)
            choice.optimum = optimum_planar(config.model, powers, choice.fix.position)
        return choice.optimum
