"""What can become of a block at the relay: a stage gave the XOR, or one of three other things."""

from collections.abc import Iterable

from common.catalog import STAGES

#: One sender was alone; two sent and only one's block came out; nothing did.
OTHER_OUTCOMES = ("single", "partial", "failed")
#: For blocks that XOR-CD failed, by whether RMUD alone and SIC alone recovered them.
TRIALS = {
    (True, False): "rmud_only",
    (False, True): "sic_only",
    (True, True): "both",
    (False, False): "neither",
}
#: The keys that share a row of a log or of a table with the stages' names.
RESERVED_NAMES = (
    *OTHER_OUTCOMES,
    *TRIALS.values(),
    *("ue", "relay", "mcs", "basestation_snr_db", "ue_snr_db", "blocks", "success", "alone"),
)


def outcome_names(seen: Iterable[str] = ()) -> list[str]:
    """The built-in stages, any other stages among `seen`, and then the other outcomes."""
    built_in = [name for name, entry in STAGES.items() if not entry.plugin]
    stages = [name for name in seen if name not in RESERVED_NAMES]
    return list(dict.fromkeys([*built_in, *stages, *OTHER_OUTCOMES]))
