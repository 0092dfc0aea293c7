"""Each packet's times, from the records that the two ends of its flow kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from common.traffic.commands import SERIALS
from pncb.results.flows import Status, joined_flows, packets_sent

Packets = np.recarray[Any, Any]

#: As common.traffic.commands.PACKET_RECORD.
_RECORD = np.dtype(
    [("serial", "<u2"), ("bytes", "<u2"), ("number", "<i8"), ("sent", "<f8"), ("delivered", "<f8")]
)
_PACKET = np.dtype([("sent_s", float), ("delivered_s", float), ("delay_ms", float), ("bytes", int)])


def packet_arrays(records: bytes, statuses: Sequence[Status]) -> list[Packets]:
    """For each row of the run's flows, the packets that the statuses count as sent."""
    every = np.frombuffer(records, _RECORD)
    return [
        _packets(every[every["serial"] == flow["number"] % SERIALS], flow)
        for flow in joined_flows(statuses)
    ]


def _packets(records: np.ndarray[Any, Any], flow: Status) -> Packets:
    expected = flow.get("expected_number", 0)
    stop = max(flow.get("next_number", 0), expected)
    numbers, is_delivery = records["number"], ~np.isnan(records["delivered"])
    is_counted = (stop - packets_sent(flow) <= numbers) & (numbers < stop)
    # A delivery says all that the sender's record does. One that came after the count is ignored.
    deliveries = records[is_counted & is_delivery & (numbers < expected)]
    both = np.concatenate([deliveries, records[is_counted & ~is_delivery]])
    kept = both[np.unique(both["number"], return_index=True)[1]]
    since_s = flow.get("since_s", kept["sent"][0] if len(kept) else 0.0)
    packets: Packets = np.recarray(len(kept), _PACKET)
    packets["sent_s"], packets["delivered_s"] = kept["sent"] - since_s, kept["delivered"] - since_s
    packets["delay_ms"], packets["bytes"] = 1e3 * (kept["delivered"] - kept["sent"]), kept["bytes"]
    return packets
