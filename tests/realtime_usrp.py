"""Carries a file each way over software USRPs in real time, and prints how late the bursts were.

The result depends on the host and its load, so `make test` leaves this out. From the clone:

    .venv/bin/python -m tests.realtime_usrp [--set KEY=VALUE ...]
"""

import argparse
import os
import random
import signal
import sys
import time

from pncb.client import Cell
from tests.lab import NODES, PATIENCE_SECONDS, Lab
from tests.soft_usrp import uhd_python

CELL = """
cell = { run_dir = "run", lead_slots = 2, guard_us = 160 }
air = { clock = "realtime", priority = 50 }
basestation.priority = 50
relay = [{ name = "r1", position = [400, 0], priority = 50 }]
ue = [{ name = "u1", position = [600, 0], priority = 50 }]

[radio]
driver = "uhd"
frequency = 915e6
sample_rate = 5e6
lead_pad_us = 100
tail_pad_us = 50
"""
TABLES = {"basestation": "basestation", "r1": "relay.r1", "u1": "ue.u1"}


def start_cell(lab, transport_us):
    python = uhd_python()
    for name, table in TABLES.items():
        (lab.folder / name).mkdir()
        air = f"air={lab.folder}/run/air.radio,node={name},frame={lab.config.frame_samples}"
        device = f"type=pncb_soft,addr={lab.folder / name},{air},transport_us={transport_us}"
        lab.flags.append(f'--set={table}.radio.args="{device}"')
    lab.start("air")
    lab.await_line("air", "started")
    for name in NODES:
        lab.start(name, python)
    for name in NODES:
        print(name, "runs with the scheduling", lab.await_line(name, "started")["scheduling"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--transport-us", type=int, default=1500, help="each way")
    parser.add_argument("--megabytes", type=float, default=5, help="of each file")
    parser.add_argument("--timeline", metavar="FILE", help="write the last seconds' timeline")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the daemons end too.
    files = tuple(random.Random(seed).randbytes(round(args.megabytes * 1e6)) for seed in (1, 2))
    with Lab(CELL, *args.set) as lab:
        start_cell(lab, args.transport_us)
        cell = lab.enter_context(Cell(lab.config, timeout=PATIENCE_SECONDS))
        lab.exchange(bytes(100_000), bytes(100_000))  # The cell forms, and finds its rates.
        cell.reset_counters()
        began = time.monotonic()
        is_intact = lab.exchange(*files) == files
        seconds = time.monotonic() - began
        for name, status in [(name, cell.status(name)) for name in NODES]:
            print(
                f"{name}: {status['late_bursts']} of {status['bursts']} bursts late, least margin "
                f"{status['min_tx_margin_us']:.0f} us, radio events {status['radio_events']}"
            )
        if args.timeline:
            lab.pncb("timeline", "--out", args.timeline)
    print(
        f"The files came {'intact' if is_intact else 'DAMAGED'} in {seconds:.1f} s: "
        f"{8 * args.megabytes / seconds:.2f} Mbit/s each way. Load {os.getloadavg()[0]:.1f}."
    )
    return 0 if is_intact else 1


if __name__ == "__main__":
    sys.exit(main())
