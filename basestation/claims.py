"""What the allocator knows of a UE: its plan, its rate table, and the fades that are foreseen."""

from collections.abc import Sequence
from typing import NamedTuple

from basestation.offsets import Offsets, offsets_of
from basestation.rate_table import Choice, RateTable
from basestation.sharing import Sharing
from common.mac.channel_reports import unpack_report
from common.mac.grants import WHOLE_BAND, Band
from common.mac.layout import Layout
from common.mac.plan import Plan

#: For one subband: the offsets of the backhaul, the access link and the direct link.
Fade = tuple[int, int, int]
_NO_FADE: Fade = (0, 0, 0)


class Offer(NamedTuple):
    """What the planner publishes for a plan in force."""

    plan: Plan
    table: RateTable
    own_first_symbols: int  # Where the UE has a slot to itself.
    #: For each subband: how much interference lowers each phase's offsets.
    biases: Sequence[tuple[int, int]]
    #: How well the fades of the backhaul and of the UE's own link are foreseen, from 0 to 1.
    correlations: tuple[float, float] = (0.0, 0.0)
    clashes: frozenset[str] = frozenset()


class Claim:
    def __init__(self, offer: Offer, fades: Sequence[Fade], sharing: Sharing) -> None:
        self.offer, self.fades, self.sharing = offer, fades, sharing
        self.plan, self.name = offer.plan, offer.plan.ue
        self._by_band: dict[Band, tuple[Fade, tuple[int, int]]] = {}
        self._bytes_on: dict[Band, float] = {}
        self._bytes: list[float] | None = None

    def symbols(self, parts: int) -> tuple[int, int]:
        """Of each phase, in a slot that is cut into so many parts."""
        total = self.plan.timing.slot_symbols
        first = self.sharing.first_symbols if parts > 1 else self.offer.own_first_symbols
        return first, total - first

    def offsets(self, band: Band, basestation_bands: int = 0, relay_bands: int = 1) -> Offsets:
        """The base station and its relay share their power among so many bands: by default the
        first among all, and the second with no other UE."""
        if band not in self._by_band:
            count = len(self.fades) // band.parts
            own = (
                slice(None)
                if band.is_spread
                else slice(band.index * count, (band.index + 1) * count)
            )
            backhaul, access, direct = _means(self.fades[own])
            first, second = _means(self.offer.biases[own])
            self._by_band[band] = (backhaul, access, direct), (first, second)
        fade, biases = self._by_band[band]
        gains = band.parts / (basestation_bands or band.parts), band.parts / relay_bands, band.parts
        return offsets_of(fade, gains, biases)

    def filling(self, band: Band, symbols: tuple[int, int], offsets: Offsets) -> Choice | None:
        return self.offer.table.filling(band.parts, band.is_spread, symbols, offsets)

    def bytes_on(self, band: Band) -> float:
        """What its usual grant there would carry."""
        if band not in self._bytes_on:
            asked = band.parts, band.is_spread, self.symbols(band.parts), self.offsets(band)
            self._bytes_on[band] = self.offer.table.filling_bytes(*asked)
        return self._bytes_on[band]

    @property
    def subband_bytes(self) -> list[float]:
        """Each subband's part of what its usual grant would carry there. A UE whose blocks fit only
        the whole band is judged by that."""
        if self._bytes is None:
            parts, is_spread, _ = self.sharing
            carried = [self.bytes_on(Band(index, parts, is_spread)) for index in range(parts)]
            if not any(carried):
                carried = [self.bytes_on(WHOLE_BAND)]
            each = len(self.fades) // len(carried)
            self._bytes = [size / each for size in carried for _ in range(each)]
        return self._bytes


def _means(rows: Sequence[tuple[int, ...]]) -> Sequence[int]:
    if len(rows) == 1:
        return rows[0]
    return [round(sum(column) / len(rows)) for column in zip(*rows, strict=True)]


class Claims:
    """Keeps each UE's last channel report, and trusts it less as it ages."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        #: By UE: the offsets of its backhaul and its own link, and the frame that they came from.
        self._reports: dict[str, tuple[Sequence[int], Sequence[int], int]] = {}
        self._claims: dict[str, Claim] = {}

    def on_report(self, ue: str, report: int, slot: int) -> None:
        """From its relay, in this slot."""
        frame = (slot - self._layout.lead_slots) // self._layout.slots
        self._reports[ue] = *unpack_report(report, self._layout.subbands), frame

    def on_probe(self, ue: str, offsets: Sequence[int], frame: int) -> None:
        """The base station itself follows a UE that has no relay."""
        self._reports[ue] = [0] * len(offsets), offsets, frame

    def claim(self, offer: Offer, sharing: Sharing, slot: int) -> Claim:
        """For a grant in about this slot."""
        ue, fades = offer.plan.ue, [_NO_FADE] * self._layout.subbands
        if ue in self._reports and any(offer.correlations):
            *links, frame = self._reports[ue]
            usual_age = self._layout.csi_age_frames
            age = max(slot // self._layout.slots - frame, usual_age)
            # A correlation's logarithm falls with the square of the time.
            backhaul, own = (
                [round(offset * correlation ** ((age / usual_age) ** 2 - 1)) for offset in offsets]
                for offsets, correlation in zip(links, offer.correlations, strict=True)
            )
            is_direct = offer.plan.relay is None
            fades = [
                (0, 0, b) if is_direct else (a, b, 0) for a, b in zip(backhaul, own, strict=True)
            ]
        last = self._claims.get(ue)
        if not (last and last.offer is offer and (last.fades, last.sharing) == (fades, sharing)):
            self._claims[ue] = Claim(offer, fades, sharing)
        return self._claims[ue]
