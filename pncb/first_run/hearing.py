"""Stages 2 and 3: who hears the beacon, and each link both ways."""

from collections.abc import Iterator
from itertools import combinations

from common.config.schema import BASESTATION, Config
from common.control.commands import Reply
from pncb.ctl.diagnosis import Statuses
from pncb.doctor.finding import Finding, fault
from pncb.first_run.gains import GainAdvice, is_clipping
from pncb.first_run.links import HEALTHY_SNR_DB, LEAST_SNR_DB, Links, Pair, needed_pairs, snr_db
from pncb.first_run.timing import is_often_late

#: Two free-running USRPs differ by up to half of this.
HEALTHY_PPM = 10.0
_HEALTHY_MISSED_SHARE = 0.1


def judge_beacon(config: Config, statuses: Statuses, links: Links) -> Iterator[Finding]:
    followers = {name: status for name, status in statuses.items() if name != BASESTATION}
    hearers = [name for name, status in followers.items() if status["synced"]]
    is_sent = not is_often_late(statuses[BASESTATION])
    for name, status in followers.items():
        if status["synced"]:
            yield _judge_follower(status, links, is_sent)
        elif is_clipping(status) or not is_sent:
            yield fault(name, "it finds no beacon", "first mend the fault below")
        elif hearers:
            detail = f"no antenna, or out of reach: it finds no beacon, but {hearers[0]} does"
            yield fault(name, detail, f"{_antenna(config, name, 'rx')}; else move it nearer")
    if is_sent and not hearers and not all(map(is_clipping, followers.values())):
        detail = "no antenna, or too little gain: no node finds its beacon"
        others = "else raise its tx_gain_db, or check their antennas"
        yield fault(BASESTATION, detail, f"{_antenna(config, BASESTATION, 'tx')}; {others}")


def _judge_follower(status: Reply, links: Links, is_sent: bool) -> Finding:
    name, sender, ppm = status["name"], status["beacon_from"], status["oscillator_ppm"]
    detail = f"hears {sender}"
    if (sender, name) in links:
        detail += f" at {_in_words(links, (sender, name))}"
    detail += f"; its oscillator is {abs(ppm):.1f} ppm off"
    if abs(ppm) > HEALTHY_PPM:
        remedy = "a wrong frequency: check both radios' radio.clock_source and 10 MHz reference"
        return fault(name, detail, remedy, matters=False)
    missed = status["missed_beacons"]
    if is_sent and (status["sync_losses"] or missed > _HEALTHY_MISSED_SHARE * status["frames"]):
        remedy = "if the SNR is good, stop the cell and look for another user with `pncb doctor`"
        return fault(name, f"{detail}; it missed {missed:,} beacons", remedy, matters=False)
    return Finding(name, "ok", detail)


def judge_links(config: Config, links: Links, advice: GainAdvice) -> Iterator[Finding]:
    needed = needed_pairs(config, links)
    isolated = _isolated(config, links)
    relays = {relay.name for relay in config.relay}
    for one, other in combinations(config.nodes, 2):
        ways = [(one, other), (other, one)]
        if ways[0] not in needed and not any(way in links for way in ways):
            continue
        check = f"{one}-{other}"
        detail = "; ".join(f"{way[1]} hears {_in_words(links, way)}" for way in ways)
        weakest = min(ways, key=lambda way: snr_db(links, way))
        if weakest not in needed or snr_db(links, weakest) >= HEALTHY_SNR_DB:
            yield Finding(check, "ok", detail + ("" if weakest in needed else "; not needed"))
            continue
        if node := next((name for name in weakest if name in isolated), None):
            remedy = f"see {node}, below"
        else:
            remedy = _weak_link_remedy(config, links, weakest, advice)
        is_spare = any(name in relays and not _serves(name, needed) for name in weakest)
        yield fault(
            check, detail, remedy, matters=snr_db(links, weakest) < LEAST_SNR_DB and not is_spare
        )
    for name in isolated:
        detail = "no antenna, or out of reach: all its links are weak both ways, and others are not"
        yield fault(name, detail, f"{_antenna(config, name, 'tx')}; else move it nearer")


def _serves(relay: str, needed: list[Pair]) -> bool:
    return any(sender == relay and receiver != BASESTATION for sender, receiver in needed)


def _isolated(config: Config, links: Links) -> list[str]:
    """An open port still leaks enough to be heard across a desk."""
    healthy = [pair for pair, link in links.items() if link.snr_db >= HEALTHY_SNR_DB]
    return [name for name in config.nodes if healthy and not any(name in pair for pair in healthy)]


def _weak_link_remedy(config: Config, links: Links, pair: Pair, advice: GainAdvice) -> str:
    sender, _ = pair
    if not any(one == sender for one, _ in links):
        return f"nobody hears {sender}: {_antenna(config, sender, 'tx')}, and raise its tx_gain_db"
    if pair not in links:
        return f"raise {sender}'s tx_gain_db by 10, or check the path between the two"
    return advice.remedy(sender, "tx_gain_db") or "move them nearer, or take out attenuation"


def _antenna(config: Config, name: str, side: str) -> str:
    radio = config.radio_of(name)
    if radio.driver != "uhd":
        return f"give {name} a position, or an [[air.link]]"
    port = (radio.rx_antenna if side == "rx" else radio.tx_antenna) or "TX/RX"
    front_end = f"front end {radio.subdev}" if radio.subdev else "the first front end"
    megahertz = config.carrier_hz / 1e6
    return f"put an antenna for {megahertz:g} MHz, or the cable, on {name}'s {port} ({front_end})"


def _in_words(links: Links, pair: Pair) -> str:
    link = links.get(pair)
    return f"{link.snr_db:.0f} dB SNR, {link.level_dbfs:.0f} dBFS" if link else "nothing"
