"""From traffic as users give it to a checked flow for each direction."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from common.config.convert import convert, suggest
from common.config.schema import BASESTATION, Config, FlowSettings, TrafficModel
from common.config.validate_traffic import check_traffic, model_of
from common.config.values import plain
from common.errors import UsageError
from common.notices import warn
from common.traffic.commands import MAX_FLOWS
from pncb.traffic.traces import Trace, read_trace

Way = Literal["down", "up", "both"]
#: A word of SATURATED_WAYS, or tables like the cell file's [[traffic]]. None stands for those, or
#: for "both" if it has none.
Traffic = str | Sequence[Mapping[str, Any]] | None

SATURATED_WAYS: dict[str, tuple[Way, ...]] = {
    "both": ("down", "up"),
    "down": ("down",),
    "up": ("up",),
    "none": (),
}
#: A packet's bytes and the interval in ms. A ping's is no multiple of a frame, so that it meets
#: every part of one.
_DEFAULTS: dict[TrafficModel, tuple[int, float]] = {
    "saturated": (500, 20.0),
    "periodic": (60, 20.0),
    "poisson": (500, 20.0),
    "ping": (84, 203.0),
    "trace": (500, 20.0),
}
#: About twice what the fastest rate carries.
_MOST_BITS_A_SAMPLE = 10


class FlowSpec(NamedTuple):
    """One row of a run's `flows`."""

    ue: str
    model: TrafficModel
    direction: Way  # "both" only for a ping.
    bytes: int
    interval_ms: float
    trace: Trace
    twin: int  # Tells apart flows that are otherwise the same.

    @property
    def sender(self) -> str:
        return BASESTATION if self.direction == "down" else self.ue

    @property
    def link(self) -> tuple[str, str]:
        """The sender, and then its peer."""
        return self.sender, self.ue if self.direction == "down" else BASESTATION


def saturates_all(config: Config, traffic: Traffic) -> bool:
    """Whether the traffic names no UE."""
    return isinstance(traffic, str) or (traffic is None and not config.traffic)


def flows_of(config: Config, traffic: Traffic) -> list[FlowSpec]:
    """UsageError names whatever is wrong, in a trace too."""
    flows: list[FlowSpec] = []
    for n, settings in enumerate(_settings(config, traffic)):
        model = model_of(settings)
        size_bytes, interval_ms = _DEFAULTS[model]
        size_bytes, interval_ms = settings.bytes or size_bytes, settings.interval_ms or interval_ms
        offered_bps = 8e3 * size_bytes / interval_ms
        if model != "saturated" and offered_bps > _MOST_BITS_A_SAMPLE * config.sample_rate:
            raise UsageError(
                f"traffic[{n}] offers {offered_bps / 1e6:.0f} Mbit/s, far more than the air "
                "carries: is interval_ms in seconds? To fill a link, use a saturated flow"
            )
        trace = read_trace(Path(settings.trace).expanduser()) if settings.trace else ()
        ways = ("both",) if model == "ping" else SATURATED_WAYS[settings.direction or "both"]
        for way in ways:
            flow = FlowSpec(settings.ue, model, way, size_bytes, interval_ms, trace, 0)
            flows.append(flow._replace(twin=sum(other[:-1] == flow[:-1] for other in flows)))
        if len(flows) > MAX_FLOWS:
            raise UsageError(f"a run has at most {MAX_FLOWS} flows, counting each direction")
    return flows


def warn_of_cut_traces(flows: Iterable[FlowSpec], seconds: float) -> None:
    """For a count that lasts `seconds`."""
    for ue, trace in dict.fromkeys((flow.ue, flow.trace) for flow in flows):
        if (played := sum(time_us < seconds * 1e6 for time_us, _ in trace)) < len(trace):
            warn(
                f"a run of {seconds:g} s sends only {played:,} of the {len(trace):,} packets of "
                f"{ue}'s trace, which lasts from {trace[0][0] / 1e6:g} to {trace[-1][0] / 1e6:g} s"
            )


def _settings(config: Config, traffic: Traffic) -> Sequence[FlowSettings]:
    if traffic is None and config.traffic:
        return config.traffic
    if traffic is None or isinstance(traffic, str):
        word = "both" if traffic is None else traffic
        if word not in SATURATED_WAYS:
            raise UsageError(f"there is no traffic {word!r}; {suggest(word, SATURATED_WAYS)}")
        ways = SATURATED_WAYS[word]
        return [FlowSettings(ue=ue.name, direction=way) for ue in config.ue for way in ways]
    if isinstance(traffic, os.PathLike):
        raise UsageError('a trace belongs to a flow, as in [{"ue": "u1", "trace": "file.csv"}]')
    given = replace(config, traffic=convert({"traffic": plain(traffic)}, Config).traffic)
    check_traffic(given)
    return given.traffic
