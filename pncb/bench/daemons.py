"""What each process of a saturated cell costs: processor time for air time, and memory."""

import tempfile
from pathlib import Path
from typing import Any

from common.config.changes import edited
from common.config.load import load_config
from common.config.schema import AIR, BASESTATION
from pncb.bench.section import Row, Section
from pncb.demo.command import DEFAULT_CELL
from pncb.demo.local_cell import LocalCell

_STRONG_LINKS = [
    {"from": sender, "to": receiver, "snr_db": snr_db}
    for sender, receiver, snr_db in [
        (BASESTATION, "r2", 38),
        ("u1", "r2", 25),
        ("r2", BASESTATION, 28),
        ("r2", "u1", 28),
    ]
]
_HIGHEST_RATES = {"air.link": _STRONG_LINKS, "air.delay_spread_ns": 0, "ue.u1.relay": "r2"}
#: Changes to the demo's cell.
CASES: dict[str, dict[str, Any]] = {
    "5 MS/s, bpsk-1/2": {"cell.mcs": "bpsk-1/2"},
    "5 MS/s, auto, three stages": {"cell.stages": ["xor_cd", "rmud", "sic"]},
    "5 MS/s, auto, with joint": {},
    "20 MS/s, highest rates": {"radio.sample_rate": 20e6, **_HIGHEST_RATES},
    "20 MS/s, highest rates, convolutional": {
        "radio.sample_rate": 20e6,
        "cell.code": "convolutional",
        **_HIGHEST_RATES,
    },
}
COLUMNS = {
    "cell": "Cell",
    "mbit_s": "Mbit/s",
    "basestation": "Base",
    "relay": "Relay",
    "ue": "UE",
    "idle_relay": "Idle relay",
    "air": "Air",
    "peak_mb": "MB",
}


def measure(air_seconds: float = 3.0) -> Section:
    rows = [{"cell": name, **_run(changes, air_seconds)} for name, changes in CASES.items()]
    note = "Mbit/s is each way, and MB the largest daemon's peak. The air's clock is lockstep."
    return Section("Cores used for each second of air time", COLUMNS, rows, [note])


def _run(changes: dict[str, Any], air_seconds: float) -> Row:
    """Other checkouts call this by name, from pncb/bench/against.py."""
    config = edited(load_config(DEFAULT_CELL), {"log.frames": False, **changes})
    with tempfile.TemporaryDirectory() as folder, LocalCell(config, Path(folder)) as cell:
        cell.load([{"ue": "u1", "bytes": 1500}])
        before = cell.client.status("all")
        relay = cell.run_for(air_seconds)["plans"]["u1"]["relay"]
        after = cell.client.status("all")

    def growth(name: str, key: str) -> float:
        return float(after[name][key] - before[name][key])

    idle = next(other.name for other in config.relay if other.name != relay)
    names = {"basestation": BASESTATION, "relay": relay, "ue": "u1", "idle_relay": idle, "air": AIR}
    old, new = (status["u1"]["links"][BASESTATION]["delivered_bytes"] for status in (before, after))
    return {
        "mbit_s": 8e-6 * (new - old) / growth("u1", "air_seconds"),
        **{role: growth(n, "cpu_seconds") / growth(n, "air_seconds") for role, n in names.items()},
        "peak_mb": max(after[name]["peak_rss_mb"] for name in config.nodes),
    }
