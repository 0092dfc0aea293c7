"""Whether each host and its radio keep time, in any stage."""

import math
from collections.abc import Iterator

from common.config.schema import Config
from common.control.commands import Reply
from pncb.ctl.diagnosis import Statuses
from pncb.doctor.finding import Finding, fault

#: The host cannot see how long a burst takes to reach a USRP, so the margin must cover that.
HEALTHY_MARGIN_US = 2000.0
_HARMFUL_SHARE = 0.01
_MOST_LEAD_SLOTS = 16
#: The least margin may come from one stall of the host, which no lead should be fitted to.
_LARGEST_STEP_SLOTS = 4
_STREAM_FAULTS = {
    "overflow": (
        "the host read too slowly",
        "enlarge the buffers, set its `priority`, or lower radio.sample_rate",
    ),
    "sequence": (
        "packets were lost between host and radio",
        "check the cable, its maximum packet size (MTU) and the buffers",
    ),
    "unlocked": ("an oscillator lost lock", "check the reference and radio.clock_source"),
    "restart": ("the stream fell silent", "check the radio's cable and its power"),
}


def judge_timing(config: Config, statuses: Statuses) -> Iterator[Finding]:
    yield _judge_lead(config, statuses)
    for status in statuses.values():
        yield from _judge_stream(status)


def is_often_late(status: Reply) -> bool:
    return bool(_late_bursts(status) > _HARMFUL_SHARE * status["bursts"])


def _late_bursts(status: Reply) -> int:
    return int(min(status["late_bursts"] + status["underflows"], status["bursts"]))


def _judge_lead(config: Config, statuses: Statuses) -> Finding:
    """All nodes share it, so the one with the least margin decides."""
    margins = [(us, n) for n, s in statuses.items() if (us := s["min_tx_margin_us"]) is not None]
    margin_us, name = min(margins, default=(HEALTHY_MARGIN_US, None))
    margin = f"; the least margin was {margin_us / 1e3:.1f} ms, at {name}" if name else ""
    remedy = _lead_remedy(config, margin_us)
    late = [
        f"{_late_bursts(status):,} of {status['bursts']:,} bursts were late at {node}"
        for node, status in statuses.items()
        if _late_bursts(status)
    ]
    if late:
        matters = any(map(is_often_late, statuses.values()))
        return fault(
            "lead", f"too short a lead: {', '.join(late)}{margin}", remedy, matters=matters
        )
    detail = f"none of {sum(s['bursts'] for s in statuses.values()):,} bursts was late{margin}"
    if name and margin_us < HEALTHY_MARGIN_US and config.radio_of(name).driver == "uhd":
        return fault("lead", detail, remedy, matters=False)
    return Finding("lead", "ok", detail)


def _lead_remedy(config: Config, margin_us: float) -> str:
    search = "run `pncb timeline --wait-for-late`"
    if config.lead_slots >= _MOST_LEAD_SLOTS:
        return f"set each `priority`, lower radio.sample_rate, or {search}"
    lacking_slots = math.ceil((HEALTHY_MARGIN_US - margin_us) / 1e6 / config.slot_seconds)
    step = max(1, min(lacking_slots, _LARGEST_STEP_SLOTS))
    slots = min(config.lead_slots + step, _MOST_LEAD_SLOTS)
    return f"set cell.lead_slots = {slots} on every host, or {search}"


def _judge_stream(status: Reply) -> Iterator[Finding]:
    lost = status["skipped_frames"] > _HARMFUL_SHARE * status["frames"]
    for kind, (cause, remedy) in _STREAM_FAULTS.items():
        if count := status["radio_events"].get(kind):
            yield fault(status["name"], f"{cause}: {count:,} radio_{kind}", remedy, matters=lost)
