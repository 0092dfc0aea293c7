"""Stage 1: whether every node runs, has samples, and is admitted by the base station."""

from collections.abc import Callable, Iterator

from common.config.addresses import tcp_endpoint
from common.config.schema import AIR, BASESTATION, Config
from pncb.ctl.diagnosis import Statuses, refusal_of
from pncb.doctor.finding import Finding, fault

#: The doctor's finding on the way to a node's address, if it has one.
Probe = Callable[[str], Finding | None]


def judge_network(config: Config, replies: Statuses, probe: Probe) -> Iterator[Finding]:
    for name, reply in replies.items():
        if not reply["ok"]:
            yield _silent(name, replies, probe(name))
        elif name == AIR:
            continue
        elif refusal := refusal_of(replies, name):
            remedy = "give every host the same cell file and release, and restart the odd one"
            yield fault(name, f"the base station refuses it: {refusal}", remedy)
        elif _is_cut_off(replies, name):
            yield _cut_off(config, name)
        elif not reply["waiting_for_radio"]:
            gains = f"tx_gain_db = {reply['tx_gain_db']:g}, rx_gain_db = {reply['rx_gain_db']:g}"
            yield Finding(name, "ok", f"runs, with {gains}")
        elif replies.get(AIR, {"ok": True})["ok"]:
            remedy = f"stop it, and run `pncb doctor --name {name}` on its host"
            yield fault(name, "its radio gives no samples", remedy)


def _is_cut_off(replies: Statuses, name: str) -> bool:
    base = replies[BASESTATION]
    return name != BASESTATION and base["ok"] and name not in base["peers"]


def _cut_off(config: Config, name: str) -> Finding:
    if endpoint := tcp_endpoint(config, BASESTATION, "peers"):
        remedy = (
            f"open the way from its host to {endpoint[0]}, port {endpoint[1]}; "
            f"`pncb doctor --name {name}` there tries the route and the keys"
        )
    else:
        remedy = "give it the base station's cell.run_dir, or on several hosts give each an address"
    return fault(name, "it runs, but cannot reach the base station's control network", remedy)


def _silent(name: str, replies: Statuses, probed: Finding | None) -> Finding:
    is_running = name in replies[BASESTATION].get("peers", ())
    state = "the base station is in touch with it, but we are not" if is_running else "no answer"
    if probed and probed.remedy:
        return fault(name, f"{state}: {probed.detail}", probed.remedy)
    if probed:
        remedy = "hold an operator's secret key here, and its public key on that node's host"
    elif name == AIR:
        remedy = "start `pncb air` with the same --config"
    else:
        remedy = "start it with the same cell file; if it has ended, its log says why"
    return fault(name, f"{state}: {replies[name]['error']}", remedy)
