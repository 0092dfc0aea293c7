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


def judge_timing(config: Config, statuses: Statuses) -> list[Finding]:
    # The lead is the cell's, so all get the remedy that the worst node needs.
    margins_us = [us for s in statuses.values() if (us := s["min_tx_margin_us"]) is not None]
    remedy = _lead_remedy(config, min(margins_us, default=HEALTHY_MARGIN_US))
    findings: list[Finding] = []
    for name, status in statuses.items():
        findings += _judge_lead(status, remedy, config.radio_of(name).driver == "uhd")
        findings += _judge_stream(status)
    bursts = sum(status["bursts"] for status in statuses.values())
    margin = f"; the least margin was {min(margins_us) / 1e3:.1f} ms" if margins_us else ""
    return findings or [Finding("timing", "ok", f"none of {bursts:,} bursts was late{margin}")]


def is_often_late(status: Reply) -> bool:
    return bool(_late_bursts(status) > _HARMFUL_SHARE * status["bursts"])


def _late_bursts(status: Reply) -> int:
    return int(min(status["late_bursts"] + status["underflows"], status["bursts"]))


def _judge_lead(status: Reply, remedy: str, is_usrp: bool) -> Iterator[Finding]:
    name, margin_us = status["name"], status["min_tx_margin_us"]
    margin = "" if margin_us is None else f", and the least margin was {margin_us / 1e3:.1f} ms"
    if late := _late_bursts(status):
        detail = f"too short a lead: {late:,} of {status['bursts']:,} bursts were late{margin}"
        yield fault(name, detail, remedy, matters=is_often_late(status))
    elif is_usrp and margin_us is not None and margin_us < HEALTHY_MARGIN_US:
        yield fault(name, f"no burst was late{margin}", remedy, matters=False)


def _lead_remedy(config: Config, margin_us: float) -> str:
    search = "see what delays it with `pncb timeline --wait-for-late`"
    if config.lead_slots >= _MOST_LEAD_SLOTS:
        return f"set its `priority`, lower radio.sample_rate, or {search}"
    lacking_slots = math.ceil((HEALTHY_MARGIN_US - margin_us) / 1e6 / config.slot_seconds)
    step = max(1, min(lacking_slots, _LARGEST_STEP_SLOTS))
    slots = min(config.lead_slots + step, _MOST_LEAD_SLOTS)
    return f"set cell.lead_slots = {slots} on every host and restart them, or {search}"


def _judge_stream(status: Reply) -> Iterator[Finding]:
    lost = status["skipped_frames"] > _HARMFUL_SHARE * status["frames"]
    for kind, (cause, remedy) in _STREAM_FAULTS.items():
        if count := status["radio_events"].get(kind):
            yield fault(status["name"], f"{cause}: {count:,} radio_{kind}", remedy, matters=lost)
