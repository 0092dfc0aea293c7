"""Success by stage at one pair of SNRs, and the paper's Table III."""

from collections import Counter

from common.catalog import PAPER_STAGES
from pncb.results.intervals import share
from pncb.results.rows import Row
from relayd.outcomes import TRIALS, outcome_names

#: What a `decoded` row can count without plug-ins, in the order of decoding.csv.
BUILT_IN_COUNTS = (*outcome_names(), *TRIALS.values())


def success_rates(counts: Counter[str], collided: bool = True) -> Row:
    """From blocks by outcome and trial. As in the paper, `both` counts in two shares as well."""
    tried = sum(counts[name] for name in TRIALS.values())
    blocks = counts.total() - tried
    collisions = blocks if collided else 0
    rescued = tried - counts["neither"]
    # The gain is known only if every block that XOR-CD failed was tried.
    all_tried = tried == blocks - counts["xor_cd"]
    return {
        "blocks": blocks,
        **{name: counts[name] for name in BUILT_IN_COUNTS},
        "xor_cd_success": _ratio(counts["xor_cd"], collisions),
        "paper_success": _ratio(sum(counts[name] for name in PAPER_STAGES), collisions),
        **share("success", blocks - counts["partial"] - counts["failed"], blocks),
        "gain": _ratio(rescued, collisions) if all_tried else None,
        "rmud_share": _ratio(counts["rmud_only"] + counts["both"], rescued),
        "sic_share": _ratio(counts["sic_only"] + counts["both"], rescued),
        "both_share": _ratio(counts["both"], rescued),
    }


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
