"""Running estimates of the links into a node, and of how its blocks fare."""

import math
from dataclasses import dataclass, field

from c_kernels.ofdm import Estimate
from common.control.messages import MAX_MOMENTS, TALLY_SLOTS, Measurement, Tally
from common.fec.codes import Code
from common.mac.plan import Leg
from common.phy.moments import summarise_db
from common.phy.receiver import Incoming, tone_snrs

_AVERAGING_SECONDS = 0.2
#: A link is forgotten after this many silent turns in a row.
_MAX_MISSES = 10
#: A change of delay this large is a move or a restart, and is not averaged in.
_JUMP_SAMPLES = 8.0


@dataclass
class _Average:
    snr_db: float = 0.0
    snr: float = 0.0
    level_dbfs: float = 0.0
    delay_samples: float = 0.0
    count: int = 0
    misses: int = 0

    def measurement(self) -> Measurement:
        snr_db, level_dbfs = _bounded(self.snr_db), _bounded(self.level_dbfs)
        depth_db = 10 * math.log10(max(self.snr / 10 ** (snr_db / 10), 1))
        return Measurement(snr_db, self.delay_samples, level_dbfs, _bounded(depth_db))


def _bounded(decibels: float) -> float:
    return max(-200.0, min(decibels, 200.0))


@dataclass(slots=True)
class _Bursts:
    """Those of one hop since the last report. The counts are as in a Tally."""

    code: Code
    senders: int
    blocks: int = 0
    failed: int = 0
    out_of_time: int = 0
    repairs: int = 0
    repaired: int = 0
    snrs: list[bytes] = field(default_factory=list)
    slots: list[int] = field(default_factory=list)


class Meter:
    def __init__(self) -> None:
        self._links: dict[str, _Average] = {}
        self._hops: dict[tuple[int, Leg], _Bursts] = {}

    def hear(self, name: str, found: Estimate, delay_samples: float, period_seconds: float) -> None:
        link = self._links.get(name) or self._links.setdefault(name, _Average())
        link.count += 1
        link.misses = 0
        weight = max(1 / link.count, -math.expm1(-period_seconds / _AVERAGING_SECONDS))
        link.snr_db += weight * (found.snr_db - link.snr_db)
        link.snr += weight * (10 ** (_bounded(found.snr_db) / 10) - link.snr)
        link.level_dbfs += weight * (found.level_dbfs - link.level_dbfs)
        jump = delay_samples - link.delay_samples
        link.delay_samples += jump if abs(jump) > _JUMP_SAMPLES else weight * jump

    def miss(self, name: str) -> None:
        if link := self._links.get(name):
            link.misses += 1
            if link.misses >= _MAX_MISSES:
                del self._links[name]

    def misses(self, name: str) -> int:
        return link.misses if (link := self._links.get(name)) else _MAX_MISSES

    def delay_samples(self, name: str) -> float | None:
        return link.delay_samples if (link := self._links.get(name)) else None

    def measurements(self) -> dict[str, Measurement]:
        """Another thread may call this."""
        return {name: link.measurement() for name, link in self._links.copy().items() if link.count}

    def count(
        self,
        plan: int,
        leg: Leg,
        slot: int,
        heard: Incoming,
        blocks: int,
        failed: int,
        repairs: int = 0,
        repaired: int = 0,
        out_of_time: int = 0,
    ) -> None:
        """A burst in which every sender was heard."""
        if not (bursts := self._hops.get((plan, leg))):
            bursts = self._hops[plan, leg] = _Bursts(heard.shape.code, heard.senders)
        bursts.blocks += blocks
        bursts.failed += failed
        bursts.out_of_time += out_of_time
        bursts.repairs += repairs
        bursts.repaired += repaired
        bursts.snrs.append(heard.snrs[:])
        bursts.slots.append(slot % TALLY_SLOTS)

    def take_tallies(self) -> tuple[Tally, ...]:
        hops, self._hops = self._hops, {}
        tallies = []
        for (plan, leg), bursts in hops.items():
            snrs, count = tone_snrs(bursts.snrs, bursts.senders), len(bursts.slots)
            step = math.ceil(len(snrs) / MAX_MOMENTS)
            moments = summarise_db(snrs[::step], bursts.code).tolist()
            slots = [bursts.slots[n * count // len(snrs)] for n in range(0, len(snrs), step)]
            firsts = count, bursts.blocks, bursts.failed, bursts.out_of_time
            repairs = bursts.repairs, bursts.repaired
            tallies.append(Tally(plan, leg, *firsts, *repairs, moments, slots))
        return tuple(tallies)
