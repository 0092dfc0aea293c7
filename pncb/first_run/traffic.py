"""Stages 4 and 5: what a relay makes of a collision, and what the whole cell carries."""

from collections.abc import Iterator

from common.config.schema import BASESTATION
from common.control.commands import Reply
from pncb.ctl.diagnosis import Statuses
from pncb.doctor.finding import Finding, fault
from pncb.first_run.links import Links
from relayd.outcomes import OTHER_OUTCOMES

HEALTHY_DECODED_SHARE, _LEAST_DECODED_SHARE = 0.9, 0.5
HEALTHY_GAP_SECONDS = 0.5
#: Beyond this, the stronger end's distortion is about as strong as the weaker end.
_HEALTHY_IMBALANCE_DB = 20.0
_HEALTHY_HURRIED_SHARE = 0.01
_SEE_WATCH = "run `pncb load`, and watch it with `pncb ctl watch`"


def judge_collision(ue: Reply, relay: Reply, links: Links, causes: str) -> Finding:
    """`ue` is its row of the run's totals, and `causes` the diagnosis of a cell that is stuck."""
    name, outcomes = relay["name"], relay["decoded_by"]
    check = f"{ue['name']}-{name}"
    stages = {stage: n for stage, n in outcomes.items() if n and stage not in OTHER_OUTCOMES}
    decoded = sum(stages.values())
    collided = decoded + outcomes["partial"] + outcomes["failed"]
    if (ue["strategy"], ue["relay"]) != ("pnc-b", name):
        return fault(
            check, f"{ue['name']} got no plan through {name}. {causes}".strip(), _SEE_WATCH
        )
    if not collided:
        return fault(check, f"no blocks collided at {name}. {causes}".strip(), _SEE_WATCH)
    by_stage = ", ".join(f"{count:,} by {stage}" for stage, count in stages.items()) or "none"
    blocks = f"{collided:,} blocks at {ue['ma_mcs']}"
    detail = f"{name} decoded {decoded / collided:.0%} of {blocks}: {by_stage}"
    if decoded < HEALTHY_DECODED_SHARE * collided:
        remedy = _collision_remedy(ue["name"], name, links)
        return fault(check, detail, remedy, matters=decoded < _LEAST_DECODED_SHARE * collided)
    if not (ue["down_bps"] and ue["up_bps"]):
        return fault(check, f"{detail}, but an end got nothing. {causes}".strip(), _SEE_WATCH)
    return Finding(check, "ok", detail)


def _collision_remedy(ue: str, relay: str, links: Links) -> str:
    levels_dbfs = {end: links[end, relay].level_dbfs for end in (BASESTATION, ue)}
    weaker, stronger = sorted(levels_dbfs, key=levels_dbfs.__getitem__)
    if (imbalance_db := levels_dbfs[stronger] - levels_dbfs[weaker]) > _HEALTHY_IMBALANCE_DB:
        return f"{stronger} arrives {imbalance_db:.0f} dB above {weaker}: lower its tx_gain_db"
    return (
        f"raise {weaker}'s tx_gain_db if its link is weak; else stop the cell, and run "
        "`pncb doctor` at the relay for other users, and with --loopback at each end"
    )


def judge_cell(totals: Reply, statuses: Statuses, causes: str) -> Iterator[Finding]:
    for ue in totals["ues"]:
        name, gap_s = ue["name"], ue["longest_gap_s"]
        detail = f"{ue['down_bps'] / 1e6:.2f} Mbit/s down, {ue['up_bps'] / 1e6:.2f} up"
        if ue["strategy"]:
            via = f" through {ue['relay']}" if ue["relay"] else ""
            rates = " and ".join(filter(None, (ue["ma_mcs"], ue["bc_mcs"])))
            detail += f", by {ue['strategy']}{via} at {rates}"
        if not (ue["down_bps"] and ue["up_bps"]):
            remedy = "free any rate or relay that is forced, and try cell.strategy = auto"
            yield fault(name, f"{detail}. {causes}".strip(), remedy)
        elif gap_s and gap_s > HEALTHY_GAP_SECONDS:
            remedy = "raise the gains of its weakest link, or look for another user of the band"
            yield fault(name, f"{detail}; nothing came for {gap_s:.1f} s", remedy, matters=False)
        else:
            yield Finding(name, "ok", detail)
    for name, status in statuses.items():
        hurried, blocks = status.get("hurried_blocks", 0), status.get("decoded_by", {}).values()
        if hurried > _HEALTHY_HURRIED_SHARE * sum(blocks):
            detail = f"its host ran out of time to decode {hurried:,} blocks"
            remedy = "raise cell.lead_slots, or lower radio.sample_rate"
            yield fault(name, detail, remedy, matters=False)
