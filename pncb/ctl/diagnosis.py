"""Says in words why a cell carries nothing, or not what was asked, from its nodes' statuses."""

from collections.abc import Iterator

from common.config.schema import AIR, BASESTATION, MAX_PACKET_BYTES
from common.control.commands import Reply
from pncb.text import counted

Statuses = dict[str, Reply]


def diagnose(now: Statuses, before: Statuses) -> Iterator[str]:
    """`before` is from a moment ago, or empty. A process that doesn't answer speaks for itself."""
    base = now[BASESTATION]
    if not base["ok"]:
        return
    if base["waiting_for_radio"]:
        cure = ": start `pncb air`" if not now.get(AIR, {"ok": True})["ok"] else ""
        yield f"Nothing flows, because the base station's radio gives no samples{cure}."
        return
    yield from stale_plans(base)
    idle = []
    for ue in base["links"]:
        if ue not in base["plans"]:
            if now[ue]["ok"]:
                yield f"{ue} has no plan, because {why_no_plan(now, ue)}."
        elif _has_wrong_key(now, before, ue):
            yield f"{ue}'s link refuses its handshake: the two ends' hosts hold different keys."
        elif _is_idle(now, before, ue):
            idle.append(ue)
        else:
            yield from _blockages(now, before, ue)
    if idle:
        yield (
            f"Nothing is being sent to or from {', '.join(idle)}. For test traffic, run "
            "`pncb load` with the same --config."
        )


def stale_plans(basestation: Reply) -> Iterator[str]:
    wanted = basestation["strategy"]
    for ue, plan in basestation["plans"].items():
        if wanted not in ("auto", plan["strategy"]):
            yield f"{ue} is still served by {plan['strategy']}: it has got no plan for {wanted}."


def why_no_plan(now: Statuses, ue: str) -> str:
    base = now[BASESTATION]
    if refusal := refusal_of(now, ue):
        return f"the base station refuses it: {refusal}"
    if not now[ue]["synced"]:
        return "it hears no beacon, from the base station or through a relay"
    if ue not in base["peers"]:
        return "it has not reached the base station's control socket"
    if base["strategy"] == "direct":
        if ue not in base["snr_db"] or BASESTATION not in now[ue]["snr_db"]:
            return "the strategy is direct, and it and the base station don't hear each other"
    elif not any(_hears_both(status, ue) for status in now.values()):
        return f"no relay hears both it and the base station, as {base['strategy']} needs here"
    return "its links are still being measured, or are too weak for slots this short"


def refusal_of(now: Statuses, node: str) -> str | None:
    """The settings in which it differs from the base station, as either of them reports."""
    sides = ((BASESTATION, node), (node, BASESTATION))
    reasons = (now[side].get("refused_peers", {}).get(other) for side, other in sides)
    return next(filter(None, reasons), None)


def _hears_both(status: Reply, ue: str) -> bool:
    return status.get("role") == "relay" and {ue, BASESTATION} <= status["snr_db"].keys()


def _links(statuses: Statuses, ue: str) -> dict[str, Reply]:
    """The counters at each end of the UE's link that answered."""
    ends = ((BASESTATION, ue), (ue, BASESTATION))
    return {n: statuses[n]["links"][peer] for n, peer in ends if statuses.get(n, {}).get("ok")}


def _has_wrong_key(now: Statuses, before: Statuses, ue: str) -> bool:
    earlier = _links(before, ue)
    return any(
        link.get("wrong_key_blocks", 0) > earlier[node].get("wrong_key_blocks", 0)
        for node, link in _links(now, ue).items()
        if node in earlier
    )


def _is_idle(now: Statuses, before: Statuses, ue: str) -> bool:
    earlier = _links(before, ue)
    return len(earlier) == 2 and all(
        link["offered_bytes"] == earlier[node]["offered_bytes"]
        and link["delivered_bytes"] == earlier[node]["delivered_bytes"]
        and not (link["queued_bytes"] or link["unacknowledged_bytes"] or link["unread_bytes"])
        for node, link in _links(now, ue).items()
    )


def _blockages(now: Statuses, before: Statuses, ue: str) -> Iterator[str]:
    """For a link that has data to carry."""
    links, earlier = _links(now, ue), _links(before, ue)
    if not len(links) == len(earlier) == 2:
        return
    stuck = [n for n in links if links[n]["delivered_bytes"] == earlier[n]["delivered_bytes"]]
    unread = [n for n in stuck if _has_whole_packet(links, n) and _has_whole_packet(earlier, n)]
    for node in unread:
        yield f"No application reads the {counted(links[node]['unread_bytes'], 'byte')} at {node}."
    is_arriving = any(links[n]["unread_bytes"] != earlier[n]["unread_bytes"] for n in links)
    if len(stuck) == 2 and not (unread or is_arriving):
        yield f"Data waits to cross {ue}'s link, and none arrives: see the SNRs and failed blocks."


def _has_whole_packet(links: dict[str, Reply], node: str) -> bool:
    """A few unread bytes may be the start of one, as long as the peer has more to send."""
    (peer,) = links.keys() - {node}
    unread_bytes, is_more_due = links[node]["unread_bytes"], links[peer]["unacknowledged_bytes"]
    return bool(unread_bytes > (MAX_PACKET_BYTES if is_more_due else 0))
