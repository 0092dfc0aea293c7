"""Flows and delay histograms as plain counts, which the report can subtract and add like any."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import msgspec

from common.histogram import Histogram
from pncb.report.records import LoggedFlow, LoggedHistogram, StatsLine
from pncb.results.summary import Status

#: A counter's name, and the peer, flow or bin that it is kept for.
Key = tuple[str, str]

_FLOW_COUNTS = ("sent", "delivered", "dropped", "dropped_at_start", "delivered_bytes")
_SPELLS = ("longest_wait_s", "longest_silence_s")


def traffic_counts(stats: StatsLine) -> Iterator[tuple[Key, int]]:
    """Times are in whole microseconds."""
    for flow in stats.flows:
        for name in _FLOW_COUNTS:
            yield (f"flow_{name}", _flow_key(flow)), getattr(flow, name) or 0
        yield ("flow_us", _flow_key(flow)), round((flow.seconds or 0) * 1e6)
    for owner, histogram in _histograms(stats):
        for index, count in zip(histogram.bins, histogram.counts, strict=True):
            yield (f"bin {owner}", str(index)), count
    yield from _spells_us(stats)


@dataclass
class TrafficState:
    """What the counts of some stretch of time leave out: which flows ran, and the maxima."""

    #: Each as it was last seen, by its number.
    flows: dict[int, LoggedFlow] = field(default_factory=dict)
    most_saturated_at_once: int = 0
    _longest_delays_us: dict[str, float] = field(default_factory=dict)
    #: A logged maximum dates from the last reset, and is surely of this stretch only if it rose.
    _spells_at_most_us: dict[Key, int] = field(default_factory=dict)
    _spells_at_least_us: dict[Key, int] = field(default_factory=dict)

    def add(self, stats: StatsLine, changes: Mapping[Key, int]) -> None:
        self.flows |= {flow.number: flow for flow in stats.flows}
        saturated = sum(flow.model == "saturated" for flow in stats.flows)
        self.most_saturated_at_once = max(self.most_saturated_at_once, saturated)
        longest, at_most = self._longest_delays_us, self._spells_at_most_us
        for owner, histogram in _histograms(stats):
            longest[owner] = max(longest.get(owner, 0.0), histogram.max)
        for key, length_us in _spells_us(stats):
            at_most[key] = max(at_most.get(key, 0), length_us)
            if key in changes:
                self._spells_at_least_us[key] = max(self._spells_at_least_us.get(key, 0), length_us)

    def status(self, counts: Mapping[Key, int]) -> Status:
        """`flows` and `link_times`, as one `stats` line would give them."""
        bins: defaultdict[str, dict[int, int]] = defaultdict(dict)
        for (name, index), count in counts.items():
            if name.startswith("bin "):
                bins[name.removeprefix("bin ")][int(index)] = count
        histograms = {
            owner: Histogram(bins[owner], longest_us).to_json()
            for owner, longest_us in self._longest_delays_us.items()
        }
        link_times = self._link_times(self._spells_at_most_us)
        for peer, times in link_times.items():
            times["acknowledgement_us"] = histograms[f"link {peer}"]
        flows = [_flow_status(flow, counts, histograms) for flow in self.flows.values()]
        return {"flows": flows, "link_times": link_times}

    def least_link_times(self) -> Status:
        """As `status`, but with the least that the longest spells can have been, not the most."""
        return {"link_times": self._link_times(self._spells_at_least_us)}

    def _link_times(self, spells_us: Mapping[Key, int]) -> dict[str, Status]:
        return {
            peer: {name: spells_us.get((name, peer), 0) / 1e6 for name in _SPELLS}
            for _, peer in self._spells_at_most_us
        }


def _flow_status(flow: LoggedFlow, counts: Mapping[Key, int], histograms: Status) -> Status:
    key, status = _flow_key(flow), msgspec.to_builtins(flow)
    status |= {
        name: counts.get((f"flow_{name}", key), 0) for name in _FLOW_COUNTS if name in status
    }
    if flow.delay_us:
        status |= {"seconds": counts.get(("flow_us", key), 0) / 1e6, "delay_us": histograms[key]}
    return dict(status)


def _flow_key(flow: LoggedFlow) -> str:
    return f"flow {flow.number}"


def _histograms(stats: StatsLine) -> Iterator[tuple[str, LoggedHistogram]]:
    for flow in stats.flows:
        if flow.delay_us:
            yield _flow_key(flow), flow.delay_us
    for peer, times in stats.link_times.items():
        yield f"link {peer}", times.acknowledgement_us


def _spells_us(stats: StatsLine) -> Iterator[tuple[Key, int]]:
    for peer, times in stats.link_times.items():
        for name in _SPELLS:
            yield (name, peer), round(getattr(times, name) * 1e6)
