"""Each panel's numbers, fit for JSON, from the cell's answers."""

import base64
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from c_kernels.ofdm import DATA_TONES
from common.config.schema import BASESTATION, Config
from common.control.commands import Reply
from common.mac.layout import Layout
from common.mac.plan import Leg, Role
from common.phy.numerology import Numerology, numerology_of
from pncb.ctl.diagnosis import Statuses
from pncb.ctl.watch import goodput_mbps as delivered_mbps
from pncb.scope import views

Panel = dict[str, Any]

_ROLE_NAMES = {Role.BASESTATION: "base station", Role.RELAY: "relay", Role.UE: "UE"}
_GRID_SLOTS = 16


def heard(snapshots: list[list[Reply]], tone: int | None, config: Config) -> Panel:
    """From the bursts of some frames, the newest last. Where the ends took turns, each has its
    channel, and the later one the other pictures."""
    numerology = numerology_of(config)
    *earlier, bursts = [[_unpacked(burst, numerology) for burst in frame] for frame in snapshots]
    shown = max(reversed(bursts), key=lambda burst: len(burst.channels))
    picture = views.constellation_of(shown, tone, [b for frame in earlier for b in frame])
    by_sender = {name: burst for burst in (*bursts, shown) for name in burst.channels}
    return {
        "frame": snapshots[-1][0]["frame"],
        "title": picture.title,
        "caption": picture.caption,
        "received": {
            label: _complex_points(picture.received[picture.groups == group])
            for group, label in enumerate(picture.labels)
        },
        "expected": _complex_points(picture.expected),
        "channels": {
            views.SENDER_NAMES[name]: _points(*views.channel_snrs_db(burst, name))
            for name, burst in by_sender.items()
        },
        "spectrum": _points(*views.spectrum_db(shown.samples, config.sample_rate)),
    }


def goodput_mbps(now: Statuses, before: Statuses, ue: str) -> Panel:
    return {
        "down": delivered_mbps(now.get(ue, {}), before.get(ue, {}), BASESTATION),
        "up": delivered_mbps(now[BASESTATION], before.get(BASESTATION, {}), ue),
    }


def frame(config: Config, plan: Reply) -> Panel:
    """With this UE's usual grant in every slot. Starts and lengths are shares of the frame."""
    layout = Layout(config)

    def part(kind: str, name: str, start: int, stop: int, mcs: str = "") -> Panel:
        shares = {"start": start, "length": stop - start}
        return {"kind": kind, "name": name, "mcs": mcs} | {
            key: samples / layout.frame_samples for key, samples in shares.items()
        }

    parts = [
        part("overhead", "beacon", layout.beacon_start, layout.beacon_stop),
        part("overhead", "sounding", layout.sounding_start, layout.sounding_stop),
    ]
    for slot, hop in product(range(layout.slots), plan["hops"]):
        leg, start = Leg(hop["leg"]), hop["start"] + slot * plan["slot_samples"]
        senders, receivers = (
            " + ".join(_ROLE_NAMES[role] for role in roles)
            for roles in (leg.senders, leg.receivers)
        )
        kind = "from-relay" if Role.RELAY in leg.senders else "from-ends"
        name = f"{senders} → {receivers}"
        parts.append(part(kind, name, start, start + hop["samples"], hop["mcs"]))
    return {
        "milliseconds": round(1e3 * layout.frame_seconds, 3),
        "strategy": plan["strategy"],
        "parts": parts,
        "band_share": plan["band_share"],
        "rho_ma": plan["rho_ma"],
        "paper_rho_ma": plan["paper"]["rho_ma"] if plan["strategy"] == "pnc-b" else None,
    }


def grid(config: Config, grants: list[Reply]) -> Panel:
    """The slots run on through those that nobody was granted."""
    slots = [grant["slot"] for grant in grants]
    first = max(slots, default=0) - _GRID_SLOTS + 1
    return {
        "slots": _GRID_SLOTS,
        "slot_ms": round(1e3 * config.slot_seconds, 2),
        "grants": [
            grant | {"slot": slot - first}
            for grant, slot in zip(grants, slots, strict=True)
            if slot >= first
        ],
    }


def cell_map(config: Config, air: Reply, plan: Reply | None) -> Panel:
    """The virtual air knows where the nodes are now. In the lab, only the file says."""
    positions = {name: node.position for name, node in config.nodes.items()}
    positions |= air.get("positions", {})
    return {
        "positions": {name: position for name, position in positions.items() if position},
        "relays": [relay.name for relay in config.relay],
        "optimum": plan and plan["optimum"],
        "estimate": plan and plan["position"],
        "radius_m": plan and plan.get("radius_m"),
        "neighbours": air.get("neighbours", []),
        "interference_db": air.get("interference_db", {}),
        "can_move": air.get("ok", False),
    }


def _unpacked(burst: Reply, numerology: Numerology) -> views.BurstTones:
    def array(text: str) -> views.Complexes:
        values = np.frombuffer(base64.b64decode(text), "<c8")
        return np.asarray(np.nan_to_num(values), np.complex64)

    return views.BurstTones(
        burst["bits_per_tone"],
        array(burst["tones"]).reshape(-1, DATA_TONES),
        {name: array(text).reshape(-1, DATA_TONES) for name, text in burst["channels"].items()},
        array(burst["samples"]),
        subcarriers=views.subcarriers_of(numerology.on_band(*burst["band"])),
    )


def _complex_points(values: views.Complexes) -> Panel:
    return _points(values.real, values.imag)


def _points(x: ArrayLike, y: ArrayLike) -> Panel:
    return {
        "x": np.asarray(x, float).round(3).tolist(),
        "y": np.asarray(y, float).round(3).tolist(),
    }
