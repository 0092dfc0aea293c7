"""The rules of [air] that involve more than one setting. The air itself checks the files named."""

from collections.abc import Iterable

from common.config.convert import SettingError, suggest
from common.config.schema import (
    BASESTATION,
    SPEED_OF_LIGHT_M_S,
    AirInterferer,
    AirLink,
    AirSettings,
    Config,
)
from common.config.text import Key

#: The fastest fading that the air follows faithfully at its lowest sample rate.
_MAX_DOPPLER_HZ = 1000
#: Each costs the air memory, and time in every window.
_MAX_INTERFERERS = 256


def check_air(config: Config) -> None:
    _check_profile(config.air)
    taken: set[tuple[str, str]] = set()
    for n, link in enumerate(config.air.link):
        _check_link(config, link, ("air", "link", n))
        if taken.intersection(link.directions):
            raise SettingError(("air", "link", n), "this link is set twice")
        taken.update(link.directions)
    if len(config.air.interferer) > _MAX_INTERFERERS:
        raise SettingError(("air", "interferer"), f"there may be at most {_MAX_INTERFERERS}")
    for n, interferer in enumerate(config.air.interferer):
        _check_interferer(config, interferer, ("air", "interferer", n))
    _check_routes(config)


def _check_profile(air: AirSettings) -> None:
    if not (air.profile and air.delay_spread_ns):
        return
    if not air.profile.startswith("tdl-"):
        raise SettingError(
            ("air", "profile"), f"{air.profile} has its own delays: leave out air.delay_spread_ns"
        )
    if air.delay_spread_ns < 1:
        raise SettingError(
            ("air", "delay_spread_ns"),
            f"{air.delay_spread_ns:g} ns would make {air.profile} flat: give it in nanoseconds",
        )


def _check_nodes(config: Config, names: Iterable[str | None], key: Key) -> None:
    nodes = config.nodes
    for name in names:
        if name is not None and name not in nodes:
            raise SettingError(key, f"no node is {name!r}; {suggest(name, nodes)}")


def _check_link(config: Config, link: AirLink, key: Key) -> None:
    if link.between is None:
        if not (link.sender and link.receiver):
            raise SettingError(key, "needs `from` and `to`, or `between`")
    elif link.sender or link.receiver:
        raise SettingError((*key, "between"), "stands in place of `from` and `to`: leave those out")
    elif len(link.between) != 2:
        raise SettingError((*key, "between"), f"name two nodes, not {len(link.between)}")
    _check_nodes(config, [link.sender], (*key, "from"))
    _check_nodes(config, [link.receiver], (*key, "to"))
    _check_nodes(config, link.between or (), (*key, "between"))
    ends = link.directions[0]
    if ends[0] == ends[1]:
        raise SettingError(key, "a link joins two different nodes")
    if link.trace == "":
        raise SettingError((*key, "trace"), "name a file")
    if link.snr_db is None:
        if link.trace is None:
            raise SettingError(key, "needs `snr_db`, or a `trace`")
        travellers = [route.node for route in config.air.route]
        for name in ends:
            if config.nodes[name].position is None and name not in travellers:
                raise SettingError(key, f"needs `snr_db`, because {name} has no position")


def _check_interferer(config: Config, interferer: AirInterferer, key: Key) -> None:
    if (at := interferer.at) is not None and not 0 < len(at) == len(set(at)):
        raise SettingError((*key, "at"), "name each node once, or leave it out for all nodes")
    _check_nodes(config, at or (), (*key, "at"))
    if interferer.recording == "":
        raise SettingError((*key, "recording"), "name a file, or leave it out for a carrier")
    if interferer.recording is not None:
        if interferer.raw and not interferer.sample_rate:
            raise SettingError(key, "a raw recording needs its `sample_rate`")
    elif interferer.raw or interferer.sample_rate:
        raise SettingError(key, "`raw` and `sample_rate` describe a `recording`, and there is none")
    elif abs(interferer.offset_hz) > config.sample_rate / 2:
        raise SettingError(
            (*key, "offset_hz"),
            f"a carrier must lie within half the sample rate, {config.sample_rate / 2:.10g} Hz",
        )


def _check_routes(config: Config) -> None:
    travellers = set()
    for n, route in enumerate(config.air.route):
        key: Key = ("air", "route", n)
        _check_nodes(config, [route.node], (*key, "node"))
        if route.node == BASESTATION:
            raise SettingError((*key, "node"), "the base station stands at the origin")
        if route.node in travellers:
            raise SettingError((*key, "node"), f"{route.node} has two routes")
        travellers.add(route.node)
        if len({config.nodes[route.node].position, *route.waypoints} - {None}) < 2:
            raise SettingError((*key, "waypoints"), "name a place other than where the node starts")
        doppler_hz = route.speed_m_s * config.carrier_hz / SPEED_OF_LIGHT_M_S
        if config.air.fading != "none" and doppler_hz > _MAX_DOPPLER_HZ:
            raise SettingError(
                (*key, "speed_m_s"),
                f"that is a Doppler shift of {doppler_hz:.0f} Hz, and the air follows at most "
                f"{_MAX_DOPPLER_HZ}",
            )
