"""The rules of a cell file that involve more than one setting."""

from collections.abc import Iterator

from c_kernels.ofdm import FFT_SIZES
from common.catalog import STRATEGIES
from common.config.addresses import PORTS_PER_NODE, split_address
from common.config.convert import SettingError, suggest
from common.config.schema import AIR, BASESTATION, MAX_LEAD_SLOTS, MAX_NODES, AnyNode, Config
from common.config.symbol import is_possible, size_and_prefix
from common.config.text import Key
from common.config.validate_air import check_air
from common.config.validate_traffic import check_traffic
from common.errors import UsageError
from common.fec.codes import code_named
from common.fec.mcs import parse_mcs

#: Words that `pncb ctl` takes where it takes a node's name.
RESERVED_NAMES = (BASESTATION, AIR, "all", "watch", "auto")
_MAX_SLOTS = 32
_REUSE_PARTS = (1, 2, 4, 8)


def validate(config: Config) -> None:
    """Raise SettingError for the first rule that is broken."""
    _check_names(config)
    _check_radios(config)
    check_air(config)
    _check_references(config)
    check_traffic(config)
    _check_slots(config)
    _check_prefix(config)
    _check_reuse(config)
    _check_stages(config)
    _check_rates(config)
    _check_addresses(config)


def keyed_nodes(config: Config) -> Iterator[tuple[Key, AnyNode]]:
    yield (BASESTATION,), config.basestation
    yield from ((("relay", n), relay) for n, relay in enumerate(config.relay))
    yield from ((("ue", n), ue) for n, ue in enumerate(config.ue))


def _check_names(config: Config) -> None:
    nodes = list(keyed_nodes(config))
    if len(nodes) > MAX_NODES:
        raise SettingError((), f"a cell has at most {MAX_NODES} nodes, not {len(nodes)}")
    # Names become file names, and some file systems ignore case.
    seen = set()
    for key, node in nodes[1:]:
        name = node.name.lower()
        if name in RESERVED_NAMES:
            raise SettingError((*key, "name"), f"{node.name!r} is reserved")
        if name in seen:
            raise SettingError((*key, "name"), f"two nodes are named {node.name!r}")
        seen.add(name)


def _check_radios(config: Config) -> None:
    for key, node in keyed_nodes(config):
        radio = config.radio_of(node.name)
        for setting, own, common in (
            ("sample_rate", radio.sample_rate or Config().sample_rate, config.sample_rate),
            ("frequency", radio.frequency or config.model.carrier_hz, config.carrier_hz),
        ):
            if own != common:
                raise SettingError(
                    (*key, "radio", setting),
                    f"{node.name} has {own:.10g} and the base station {common:.10g}, but a cell "
                    "has one: set it in [radio]",
                )


def _check_references(config: Config) -> None:
    relays = [relay.name for relay in config.relay]
    for n, ue in enumerate(config.ue):
        if ue.relay is not None and ue.relay not in relays:
            hint = suggest(ue.relay, relays)
            raise SettingError(("ue", n, "relay"), f"no relay is {ue.relay!r}; {hint}")


def _check_slots(config: Config) -> None:
    if config.slots_per_frame > _MAX_SLOTS:
        raise SettingError(
            ("cell", "slot_ms"),
            f"a frame holds at most {_MAX_SLOTS} slots, not {config.slots_per_frame}: "
            "lengthen them, or shorten cell.frame_ms",
        )
    if config.lead_slots > MAX_LEAD_SLOTS:
        raise SettingError(
            ("cell", "lead_frames"),
            f"a lead has at most {MAX_LEAD_SLOTS} slots, not {config.lead_slots}: "
            "set cell.lead_slots instead",
        )


def _check_prefix(config: Config) -> None:
    size, prefix = size_and_prefix(config.sample_rate, config.cell.fft_size, config.cell.prefix_us)
    if not is_possible(size, prefix):
        longest_us = size / 2 / config.sample_rate * 1e6
        raise SettingError(
            ("cell", "prefix_us"),
            f"a prefix is from one sample to half of the FFT's {size} points, "
            f"which is {longest_us:.4g} us at this sample rate",
        )


def _check_reuse(config: Config) -> None:
    cell = config.cell
    if len(cell.reuse) != 2 or cell.reuse[1] not in _REUSE_PARTS:
        raise SettingError(("cell", "reuse"), f"give [k, n], where n is one of {_REUSE_PARTS}")
    part, parts = cell.reuse
    if not 0 <= part < parts:
        raise SettingError(("cell", "reuse"), f"the {parts} parts are numbered 0 to {parts - 1}")
    size, _ = size_and_prefix(config.sample_rate, cell.fft_size, cell.prefix_us)
    if size < (least := parts * FFT_SIZES[0]):
        raise SettingError(
            ("cell", "reuse"),
            f"an FFT of {size} points has no {parts} parts: set cell.fft_size to {least}",
        )


def _check_stages(config: Config) -> None:
    stages = config.cell.stages
    if not stages or len(set(stages)) < len(stages):
        raise SettingError(("cell", "stages"), "name at least one stage, and none twice")


def _check_rates(config: Config) -> None:
    colliding = STRATEGIES[config.cell.strategy].collides
    rates: list[tuple[Key, str | None, bool]] = [(("cell", "mcs"), config.cell.mcs, colliding)]
    for n, ue in enumerate(config.ue):
        rates += [
            (("ue", n, "ma_mcs"), ue.ma_mcs, colliding),
            (("ue", n, "bc_mcs"), ue.bc_mcs, False),
        ]
    for key, name, collides in rates:
        try:
            if name not in (None, "auto"):
                parse_mcs(name, colliding=collides, code=code_named(config.cell.code))
        except UsageError as error:
            raise SettingError(key, str(error)) from None


def _check_addresses(config: Config) -> None:
    taken: dict[tuple[str, int], str] = {}
    for key, node in keyed_nodes(config):
        if node.address is None:
            continue
        key = (*key, "address")
        try:
            host, port = split_address(node.address)
        except ValueError as error:
            raise SettingError(key, str(error)) from None
        if not (config.control.keys_dir and config.control.allow):
            raise SettingError(
                key,
                "TCP needs CURVE: set control.keys_dir and control.allow, then run `pncb keygen`",
            )
        for used in range(port, port + PORTS_PER_NODE):
            if (owner := taken.setdefault((host, used), node.name)) != node.name:
                raise SettingError(
                    key, f"port {used} is {owner}'s: each node takes {PORTS_PER_NODE} in a row"
                )
