"""Success by stage at one pair of SNRs, and the paper's Table III."""

from collections import Counter
from typing import Any

from pncb.report.records import Blocks
from pncb.results import intervals
from relayd.cascade import ALL_STAGES, OUTCOMES, PAPER_STAGES
from relayd.ledger import TRIALS

_COUNTS = (*OUTCOMES, *TRIALS.values())


def tally(blocks: Blocks) -> dict[str, int]:
    return {name: count for name in _COUNTS if (count := getattr(blocks, name))}


def success_rates(counts: Counter[str], collided: bool = True) -> dict[str, Any]:
    """A block that both rescue counts in both of their shares, as in the paper."""
    blocks = sum(counts[name] for name in OUTCOMES)
    collisions = blocks if collided else 0
    good = sum(counts[name] for name in (*ALL_STAGES, "single"))
    tried = sum(counts[name] for name in TRIALS.values())
    rescued = tried - counts["neither"]
    # The gain is known only if every block that XOR-CD failed was tried.
    all_tried = tried == blocks - counts["xor_cd"]
    return {
        "blocks": blocks,
        **{name: counts[name] for name in _COUNTS},
        "xor_cd_success": _share(counts["xor_cd"], collisions),
        "paper_success": _share(sum(counts[name] for name in PAPER_STAGES), collisions),
        **intervals.share("success", good, blocks),
        "gain": _share(rescued, collisions) if all_tried else None,
        "rmud_share": _share(counts["rmud_only"] + counts["both"], rescued),
        "sic_share": _share(counts["sic_only"] + counts["both"], rescued),
        "both_share": _share(counts["both"], rescued),
    }


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


PAIR_COLUMNS = tuple(success_rates(Counter()))
