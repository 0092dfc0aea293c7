"""One UE's ways to the base station with one relay at hand: the scheme that it uses, its exchange,
and the table from which its grants take their rates.

Every choice is made for the same objective:

    value = the bytes that a grant delivers in the heavy direction
            * the share of the light direction's blocks that it delivers

With an even split both directions are heavy, and the second factor is 1. Otherwise it keeps the
light direction working, which carries the acknowledgements.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Mapping
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from basestation import power
from basestation.adaptation import RESOLUTION_DB, USUAL_COMBINING, are_alike, chances
from basestation.fades import Fades, modelled_moments
from basestation.lasting import LastingSoundings
from basestation.legs import lacking_links, legs_used, light_legs, links_of
from basestation.offsets import NO_OFFSETS, Offsets
from basestation.phases import (
    Draft,
    Estimate,
    HopRate,
    Room,
    control_bits_for,
    draft_exchange,
    estimate,
)
from basestation.plan_inputs import (
    PlanInputs,
    colliding_pair,
    expected_snrs_db,
    forced_rate,
    lone_power,
    request_of,
    schemes_allowed,
)
from basestation.rate_table import Choice, Deliveries, RateTable, at_offsets
from basestation.route_records import RouteRecords, Surroundings, delivered_shares
from basestation.split import EVEN, Split
from basestation.strategies import Scheme
from basestation.survey import Soundings
from basestation.thresholds import Ladder, lone_ladder
from c_kernels.ofdm import DATA_TONES
from common.link_model import Floats
from common.mac.layout import code_for
from common.mac.plan import Leg
from common.phy.waveform import REPAIRS_A_BLOCK

#: A scheme or an exchange is left only for one whose value is this much more. Under fading the
#: estimates are less sure.
_STEADY_GAIN, _FADING_GAIN = 0.02, 0.05
#: What an unused hop once achieved is forgotten in about this long, so that it is tried again.
_MEMORY_SECONDS = 60.0
#: A hop that would deliver less than this share of its blocks is planned as if it did that much.
_LEAST_DELIVERY = 0.25
_COST_OF_A_REPAIR = 0.04
#: Balancing takes blocks for divisible. Where a grant has only one, a symbol less may leave it no
#: rate that works, so the usual grant must keep this share of what it carried.
_LEAST_AFTER_BALANCING = 0.7
#: Control fields that should be this much sturdier than they are need a new plan.
_CONTROL_SLACK = 1.6


class Design(NamedTuple):
    table: RateTable
    usual: Choice  # For the UE's usual grant.
    #: What a grant would carry on one of so many parts of the band, with a boundary of its own.
    estimates: dict[int, Estimate]
    even_bytes: float  # What the usual grant would carry each way, if it were split evenly.


class _InUse(NamedTuple):
    design: Design
    offsets: Offsets  # Of its usual grant.
    purpose: object  # All that its exchange was made for, but for the SNRs.
    state_db: list[float]  # The SNRs at which it was last found good.


class Route:
    def __init__(self, surroundings: Surroundings) -> None:
        self.records = RouteRecords(surroundings)
        #: By leg: the bits a tone that it delivered when last worked out, and those over what the
        #: model of fades.py gave.
        self._measured_bits: dict[Leg, float] = {}
        self._achieved: dict[Leg, float] = {}
        self._lasting = LastingSoundings()
        self._seconds = 0.0
        self._scheme: Scheme | None = None
        self._in_use: _InUse | None = None

    def review(self, stages: tuple[str, ...], seconds: float) -> None:
        """The relay runs these stages, and this long has passed since the last review."""
        if self.records.review(stages, seconds):
            self._achieved.pop(Leg.COLLISION, None)
        self._seconds += seconds
        kept = math.exp(-seconds / _MEMORY_SECONDS)
        self._achieved = {leg: share**kept for leg, share in self._achieved.items()}

    def obstacle(self, inputs: PlanInputs) -> str | None:
        """In words, what keeps this route from delivering anything."""
        schemes = schemes_allowed(inputs)
        if all(lacking := [lacking_links(scheme, inputs.soundings) for scheme in schemes]):
            links = ", ".join(f"{a.value}>{b.value}" for a, b in min(lacking, key=len))
            return f"{inputs.config.cell.strategy} needs links on which nothing is heard: {links}"
        plans = self._in_use.design.table.draft.exchange.legs if self._in_use else []
        for (leg, _), (mcs, snr_db) in self.records.failing.items():
            if any(plan.leg is leg and plan.mcs in (None, mcs) for plan in plans):
                kind = "the forced rate " if forced_rate(inputs.config, inputs.ue, leg) else ""
                return f"every block fails on {leg.value}, at {kind}{mcs} and {snr_db:.0f} dB"
        return None

    def promised_bytes(self, inputs: PlanInputs, schemes: list[Scheme]) -> dict[Scheme, float]:
        """The value of each of the schemes that has all its links."""
        room = inputs.room if inputs.config.cell.phase_boundary != "auto" else _free(inputs).room
        inputs = inputs._replace(soundings=self._steadied(inputs.soundings), room=room)
        rate_of, promised = cache(partial(self._promised_rate, inputs)), {}
        for scheme in schemes:
            if not lacking_links(scheme, inputs.soundings):
                light = light_legs(scheme, inputs.split.light)
                rates = [
                    rate_of(leg, leg in light) for leg in legs_used(scheme, inputs.split.light)
                ]
                light_share = math.prod(rate.delivery for rate in rates if rate.leg in light)
                heavy_bytes, _ = estimate(request_of(inputs, scheme, rates))
                promised[scheme] = heavy_bytes * light_share
        return promised

    def choose_scheme(self, inputs: PlanInputs) -> Scheme | None:
        schemes = schemes_allowed(inputs)
        if len(schemes) == 1:
            return None if lacking_links(schemes[0], inputs.soundings) else schemes[0]
        promised = self.promised_bytes(inputs, schemes)
        if self._scheme in promised:
            is_still = self.records.fades.is_still
            promised[self._scheme] *= 1 + (_STEADY_GAIN if is_still else _FADING_GAIN)
        self._scheme = max(promised, key=promised.__getitem__, default=None)
        return self._scheme

    def design(self, inputs: PlanInputs, scheme: Scheme) -> Generator[None, None, Design | None]:
        """None if the rates that the links support leave no room for a block.

        It yields wherever its caller may pause.
        """
        code, records = code_for(inputs.config, inputs.ue).name, self.records
        legs = legs_used(scheme, inputs.split.light)
        if inputs.has_offsets and not inputs.split.light:
            legs = [*legs, *scheme.other_first_phase]
        rules = [(forced_rate(inputs.config, inputs.ue, g), records.ladder(code, g)) for g in legs]
        purpose = request_of(inputs, scheme, []), inputs.usual_offsets(), rules
        state_db = [inputs.soundings[link].snr_db for leg in legs for link in links_of(leg)]
        state_db += records.state_db(code, legs)
        in_use = self._in_use if self._in_use and self._in_use.purpose == purpose else None
        if in_use and are_alike(in_use.state_db, state_db):
            return in_use.design
        if Leg.COLLISION in legs:
            power_db = self._powers(inputs)
            in_use = in_use if power_db == records.power_db else None
            records.set_collision(
                inputs._replace(soundings=self._steadied(inputs.soundings)), power_db
            )
        deliveries = {}
        for leg in legs:
            deliveries[leg] = records.deliveries(inputs, code, leg)
            yield
        best = yield from self._best_design(inputs, scheme, deliveries, in_use)
        self._in_use = best and _InUse(best, inputs.usual_offsets(), purpose, state_db)
        return best

    def _best_design(
        self,
        inputs: PlanInputs,
        scheme: Scheme,
        deliveries: Mapping[Leg, Floats],
        in_use: _InUse | None,
    ) -> Generator[None, None, Design | None]:
        code, room = code_for(inputs.config, inputs.ue).name, inputs.room
        light, offsets = light_legs(scheme, inputs.split.light), inputs.usual_offsets()
        # A scheduler that follows the fades meets better links than the usual ones.
        samples = self.records.typical_offsets(room.parts) if inputs.follows_fades else []
        if samples:
            offsets = tuple(np.rint(np.mean(samples, axis=0)).astype(int).tolist())
        worth = Deliveries({leg: self._worth(code, leg, deliveries[leg]) for leg in deliveries})
        for leg, shares in deliveries.items():
            bits = (
                at_offsets(shares, leg, inputs.usual_offsets())
                * self.records.ladder(code, leg).efficiencies
            )
            self._measured_bits[leg] = float(bits.max())

        def rates_for(split: Split, offsets: Offsets) -> list[HopRate]:
            """A light leg keeps its rate in every grant, so that counts on no offset."""
            rates = []
            for leg, shares in deliveries.items():
                is_light = split != EVEN and leg in light
                by_rung = at_offsets(shares, leg, NO_OFFSETS if is_light else offsets)
                rates.append(self._planned_rate(inputs, leg, by_rung, is_light))
            return rates

        def valued(draft: Draft) -> tuple[float, RateTable, Choice | None]:
            table = RateTable(draft, worth, inputs.layout.numerology)
            symbols = draft.first_symbols, room.symbols - draft.first_symbols
            if not (usual := table.filling(room.parts, room.is_spread, symbols, offsets)):
                return 0.0, table, None
            shares, carried_bytes = table.shares_delivered(usual, offsets), usual.bytes
            if samples:
                blocks, _ = _balanced(table, room, symbols, samples)
                carried_bytes = blocks * draft.block_payload_bytes
            return carried_bytes * math.prod(shares.get(leg, 1) for leg in light), table, usual

        block_bytes = self._in_use and self._in_use.design.table.draft.block_bytes
        options = []
        # Hops for unpaired blocks have overheads, and gain only where their rates are higher.
        for split in dict.fromkeys([EVEN, inputs.split]):
            request = request_of(inputs._replace(split=split), scheme, rates_for(split, offsets))
            if split == EVEN:
                even_bytes, _ = estimate(request)
            if draft := draft_exchange(request, block_bytes):
                options.append(valued(draft))
            yield
        value, table, usual = max(options, key=lambda option: option[0], default=(0.0, None, None))
        if not (table and usual):
            return None
        if in_use and not _needs_sturdier_control(old := in_use.design.table.draft, table.draft):
            gain = _STEADY_GAIN if table.draft.is_steady else _FADING_GAIN
            boundaries = dict.fromkeys([old.first_symbols, table.draft.first_symbols])
            kept = [valued(old._replace(first_symbols=symbols)) for symbols in boundaries]
            old_value, old_table, old_usual = max(kept, key=lambda option: option[0])
            if old_usual and old_value * (1 + gain) >= value:
                table, usual = old_table, old_usual
        balanced = table.draft.first_symbols
        if samples:
            _, balanced = _balanced(table, room, (balanced, room.symbols - balanced), samples)
            if room.first_symbols is None and not scheme.equal_phases:
                _, moved, moved_usual = valued(table.draft._replace(first_symbols=balanced))
                if moved_usual and moved_usual.bytes >= _LEAST_AFTER_BALANCING * usual.bytes:
                    table, usual = moved, moved_usual
        yield
        estimates = {}
        for parts in _widths(inputs):
            narrowed = _free(inputs, parts)
            rates = rates_for(inputs.split, narrowed.usual_offsets())
            if parts > 1 and not inputs.has_offsets:
                rates = [self._promised_rate(narrowed, r.leg, r.leg in light) for r in rates]
            estimates[parts] = estimate(request_of(narrowed, scheme, rates))
        if samples and not scheme.equal_phases:
            estimates[room.parts] = estimates[room.parts]._replace(first_symbols=balanced)
        return Design(table, usual, estimates, even_bytes)

    def _worth(self, code: str, leg: Leg, deliveries: Floats) -> Floats:
        """By the plan's rates, which are a lone sender's."""
        names = lone_ladder(code).names
        if leg is not Leg.COLLISION:
            return _discounted(leg, deliveries)
        worth = np.zeros((*deliveries.shape[:-1], len(names)), deliveries.dtype)
        worth[..., [names.index(name) for name in self.records.ladder(code, leg).names]] = (
            deliveries
        )
        return worth

    def _steadied(self, latest: Soundings) -> Soundings:
        """The lasting SNRs, as far as fades can explain how the latest differ from them."""
        lasting = self._lasting.update(latest, self._seconds)
        reach_db, steadied = 2 * (1 + self.records.fades.in_time_db), {}
        for link, measured in latest.items():
            change_db = min(max(lasting[link].snr_db - measured.snr_db, -reach_db), reach_db)
            steadied[link] = replace(
                measured,
                snr_db=measured.snr_db + change_db,
                level_dbfs=measured.level_dbfs + change_db,
            )
        return steadied

    def _planned_rate(
        self, inputs: PlanInputs, leg: Leg, deliveries: Floats, is_light: bool
    ) -> HopRate:
        """A forced rate is taken to work, so that its hop's share of the slot is the paper's."""
        power_db = self.records.power_db if leg is Leg.COLLISION else lone_power(inputs.config, leg)
        rate = self._rate(inputs, leg, deliveries, power_db, is_light)
        if rate.is_forced:
            return rate._replace(delivery=1.0)
        # In steps, so that drafts can be reused.
        return rate._replace(delivery=round(50 * max(rate.delivery, _LEAST_DELIVERY)) / 50)

    def _promised_rate(self, inputs: PlanInputs, leg: Leg, is_light: bool) -> HopRate:
        """By the model of fades.py, corrected by what this hop has achieved."""
        code, records = code_for(inputs.config, inputs.ue).name, self.records
        power_db = self._powers(inputs) if leg is Leg.COLLISION else lone_power(inputs.config, leg)
        ladder = records.ladder(code, leg)

        def modelled(offsets: Offsets) -> Floats:
            snrs_db = [expected_snrs_db(inputs, leg, r, power_db, offsets) for r in leg.receivers]
            each = [
                _modelled_chances(ladder, leg, code, records.fades, _rounded(s)) for s in snrs_db
            ]
            return delivered_shares(each)

        confidence = records.confidence(code, leg)
        if confidence and self._in_use and leg in self._measured_bits:
            usual = modelled(self._in_use.offsets)
            modelled_bits = max(float((usual * ladder.efficiencies).max()), 1e-3)
            self._achieved[leg] = (
                max(self._measured_bits[leg], 1e-3) / modelled_bits
            ) ** confidence
        shares = modelled(NO_OFFSETS if is_light else inputs.usual_offsets())
        rate = self._rate(inputs, leg, shares, power_db, is_light)
        delivery = rate.delivery * (1 if is_light else self._achieved.get(leg, 1))
        # In steps of 1%, so that estimates can be reused.
        return rate._replace(delivery=math.exp(round(math.log(max(delivery, 1e-6)), 2)))

    def _rate(
        self,
        inputs: PlanInputs,
        leg: Leg,
        deliveries: Floats,
        power_db: tuple[float, ...],
        is_light: bool,
    ) -> HopRate:
        """The rung that delivers the most for its air time. A light hop takes little of the slot
        at any rate, so its losses weigh more."""
        ladder = self.records.ladder(code_for(inputs.config, inputs.ue).name, leg)
        worth = _discounted(leg, deliveries)
        rung = int((worth * ladder.efficiencies).argmax())
        bits_per_tone = ladder.efficiencies[rung] * max(deliveries[rung], _LEAST_DELIVERY)
        if forced := forced_rate(inputs.config, inputs.ue, leg):
            rung = ladder.nearest(forced)
        elif is_light:
            light_bytes = max(inputs.split.light_bytes, inputs.config.cell.block_bytes)
            slot_tones_a_bit = inputs.layout.max_rows * DATA_TONES / (8 * light_bytes)
            rung = int((worth / (slot_tones_a_bit + 1 / ladder.efficiencies)).argmax())
        mcs, control_bits = (
            forced or ladder.rungs[rung],
            control_bits_for(leg, float(bits_per_tone)),
        )
        return HopRate(leg, mcs, power_db, float(deliveries[rung]), control_bits, bool(forced))

    def _powers(self, inputs: PlanInputs) -> tuple[float, ...]:
        """A forced rate has full power, as in the paper, unless that buries the weaker end."""
        ladder = self.records.ladder(code_for(inputs.config, inputs.ue).name, Leg.COLLISION)
        pair, forced = (
            colliding_pair(inputs.soundings),
            forced_rate(inputs.config, inputs.ue, Leg.COLLISION),
        )
        gain_db = 10 * math.log10(inputs.room.parts)
        pair = (
            pair[0],
            replace(
                pair[1], snr_db=pair[1].snr_db + gain_db, level_dbfs=pair[1].level_dbfs + gain_db
            ),
        )
        most_db = (*lone_power(inputs.config, Leg.BS_RELAY), 0.0)
        power_db = power.choose_powers(pair, ladder, self.records.power_db, most_db)
        if forced and not power.rescues(pair, ladder, forced, power_db, most_db):
            return most_db
        return power_db


class Routes(dict[tuple[str, str | None], Route]):
    """By UE and relay, which is None where there is none."""

    def __init__(self) -> None:
        self._surroundings = defaultdict[str, Surroundings](Surroundings)

    def __missing__(self, key: tuple[str, str | None]) -> Route:
        return self.setdefault(key, Route(self._surroundings[key[0]]))


def _balanced(
    table: RateTable, room: Room, symbols: tuple[int, int], samples: list[Offsets]
) -> tuple[float, int]:
    """The blocks that grants with these offsets would deliver if the boundary were moved until the
    phases kept up with each other, and that boundary."""
    first, second = table.mean_blocks(room.parts, room.is_spread, symbols, samples)
    if not 0 < first * second < math.inf:
        return min(first, second), symbols[0]
    per_symbol = first / symbols[0], second / symbols[1]
    shift = (second - first) / sum(per_symbol)
    return first + shift * per_symbol[0], min(max(round(symbols[0] + shift), 1), room.symbols - 1)


def _widths(inputs: PlanInputs) -> list[int]:
    """The numbers of parts into which the band can be cut."""
    return [1 << power for power in range(inputs.layout.subbands.bit_length())]


def _free(inputs: PlanInputs, parts: int | None = None) -> PlanInputs:
    """With a boundary between the phases that suits this UE alone."""
    room = inputs.room._replace(first_symbols=None, parts=parts or inputs.room.parts)
    return inputs._replace(room=room._replace(is_spread=room.is_spread and room.parts > 1))


def _discounted(leg: Leg, deliveries: Floats) -> Floats:
    """Each repair also delays a block by a round trip."""
    repairs = REPAIRS_A_BLOCK * (1 / np.fmax(deliveries, 1e-3) - 1) if leg.has_harq else 0
    return np.asarray(deliveries * (1 - _COST_OF_A_REPAIR) ** repairs)


def _rounded(values_db: list[float]) -> tuple[float, ...]:
    return tuple([RESOLUTION_DB * round(db / RESOLUTION_DB) for db in values_db])


@lru_cache(maxsize=1024)
def _modelled_chances(
    ladder: Ladder, leg: Leg, code: str, fades: Fades, snrs_db: tuple[float, ...]
) -> Floats:
    combining = USUAL_COMBINING if leg.has_harq else None
    return chances(ladder, modelled_moments(fades, snrs_db, code), 0.0, combining)


def _needs_sturdier_control(in_use: Draft, best: Draft) -> bool:
    wanted = {plan.leg: plan.control_bits for plan in best.exchange.legs}
    return any(
        plan.control_bits > _CONTROL_SLACK * wanted.get(plan.leg, math.inf)
        for plan in in_use.exchange.legs
    )
