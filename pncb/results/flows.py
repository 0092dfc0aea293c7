"""A run's flows, fairness and stalls, from the statuses of its ends."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from common.config.schema import BASESTATION
from common.histogram import Histogram

Status = dict[str, Any]

PERCENTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99, "max": 1.0}
_SUMMED = ("sent", "seconds", "delivered", "dropped", "dropped_at_start", "delivered_bytes")


def joined_flows(statuses: Sequence[Status]) -> list[Status]:
    """What the sender and the receiver say of each flow, in the order of the rows."""
    flows: defaultdict[int, Status] = defaultdict(dict)
    for status in statuses:
        for part in status.get("flows", ()):
            flows[part["number"]] |= part
    return sorted(flows.values(), key=lambda flow: (flow["row"], flow["number"]))


def flows_between(earlier: Sequence[Status], later: Sequence[Status]) -> list[Status]:
    """As `joined_flows`, less what was counted earlier, unless the counters were reset since."""
    before = {flow["number"]: flow for flow in joined_flows(earlier)}
    flows = joined_flows(later)
    for flow in flows:
        old = before.get(flow["number"], {})
        if "seconds" in old and "seconds" in flow and _is_same_count(old, flow):
            flow |= {key: flow[key] - old[key] for key in _SUMMED if key in old and key in flow}
            delays = Histogram.from_json(flow["delay_us"]) - Histogram.from_json(old["delay_us"])
            flow["delay_us"] = delays.to_json()
    return flows


def _is_same_count(old: Status, new: Status) -> bool:
    """A reset moves the start of the count to after the earlier status."""
    return bool(new["since_s"] <= old["since_s"] + old["seconds"] / 2)


def packets_sent(flow: Status) -> int:
    """The receiver's count decides which packets belong to the run, as the two ends' counts may
    begin a frame apart."""
    return int(flow.get("delivered", 0) + _dropped(flow) + _under_way(flow))


def _dropped(flow: Status) -> int:
    """Of those missing before the first delivery, the sender knows which came before the count."""
    dropped: int = flow.get("dropped", 0)
    if "next_number" not in flow or not flow.get("dropped_at_start"):
        return dropped
    receivers_first = flow["expected_number"] - flow["delivered"] - dropped
    senders_first = flow["next_number"] - flow["sent"]
    return int(dropped - min(max(senders_first - receivers_first, 0), flow["dropped_at_start"]))


def _under_way(flow: Status) -> int:
    missing = flow.get("next_number", 0) - flow.get("expected_number", 0)
    return int(max(0, min(missing, flow.get("sent", 0))))


def flow_row(flow: Status) -> Status:
    """What only a missing receiver knows is None."""
    row = {key: flow[key] for key in ("ue", "model", "direction")} | {"sent": packets_sent(flow)}
    if "delivered" not in flow:
        return row | dict.fromkeys(("delivered", "lost", "loss", "bps")) | {"delay_ms": delay_ms()}
    lost = _dropped(flow) + max(0, _under_way(flow) - flow.get("recent", 0))
    settled, seconds = lost + flow["delivered"], flow["seconds"]
    return row | {
        "delivered": flow["delivered"],
        "lost": lost,
        "loss": round(lost / settled, 6) if settled else None,
        "bps": round(8 * flow["delivered_bytes"] / seconds, 1) if seconds else 0.0,
        "delay_ms": delay_ms(Histogram.from_json(flow["delay_us"])),
    }


def delay_ms(delays: Histogram | None = None) -> dict[str, float | None]:
    return {
        name: (microseconds := (delays or Histogram()).percentile(share))
        and round(microseconds / 1e3, 3)
        for name, share in PERCENTILES.items()
    }


def fairness(rows: Sequence[Status]) -> float | None:
    """Jain's index of the UEs' goodputs in saturated flows. None if those carried nothing, or if
    the receiver of one is missing."""
    by_ue: defaultdict[str, float] = defaultdict(float)
    for row in rows:
        if row["model"] == "saturated":
            if row["bps"] is None:
                return None
            by_ue[row["ue"]] += row["bps"]
    return jains_index(list(by_ue.values()))


def jains_index(shares: Sequence[float]) -> float | None:
    """1 where all are equal, and 1/n where one of n has everything."""
    squares = sum(share**2 for share in shares)
    return round(sum(shares) ** 2 / (len(shares) * squares), 4) if squares else None


def longest_gap_s(basestation: Status, ue: Status, name: str) -> float | None:
    """Of the two directions. common/link/times.py gives the reasoning."""
    at_basestation = basestation.get("link_times", {}).get(name)
    at_ue = ue.get("link_times", {}).get(BASESTATION)
    gaps = [
        min(sender["longest_wait_s"], (receiver or {}).get("longest_silence_s", float("inf")))
        for sender, receiver in ((at_basestation, at_ue), (at_ue, at_basestation))
        if sender
    ]
    return max(gaps, default=None)


def air_share(basestation: Status, name: str) -> float | None:
    slots, all_slots = basestation.get("busy_slots", {}).get(name), basestation.get("slots")
    return None if slots is None else round(slots / all_slots, 4) if all_slots else 0.0
