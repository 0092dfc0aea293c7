"""A selection rule of one's own: the relay whose weakest link is the strongest.

pncb demo --seconds 2 --set cell.plugins=examples/plugins/max_min.py --set cell.selection=max-min
"""

from collections.abc import Sequence

from pncb.extend import Candidate, selection

#: Measured SNRs wobble. Without a margin, two similar relays would take turns.
MARGIN_DB = 1.0


@selection("max-min", label="Max-min SNR")
def max_min(relays: Sequence[Candidate]) -> list[float]:
    """The classic rule of opportunistic relaying."""
    scores = []
    for relay in relays:
        weakest_db = min(relay.bs_relay_db, relay.ue_relay_db, relay.relay_bs_db, relay.relay_ue_db)
        scores.append(weakest_db + (MARGIN_DB if relay.in_use else 0.0))
    return scores
