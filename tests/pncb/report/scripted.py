"""Logs whose true totals are known, written as the daemons write theirs."""

import json
from collections import Counter

from common.histogram import Histogram
from common.mac.beacon import FRAME_NUMBERS

PLAN = {
    **{"relay": "r1", "strategy": "pnc-b", "ma_mcs": "qpsk-1/2", "bc_mcs": "qpsk-1/2"},
    **{"rho_ma": 0.4, "ma_symbols": 200, "bc_symbols": 300, "paper": {"rho_ma": 0.45}},
}
#: In each frame.
BLOCKS = {"xor_cd": 6, "rmud": 2, "sic": 1, "failed": 1}
TRIALS = {"rmud_only": 1, "sic_only": 1, "both": 1, "neither": 1}


def histogram(*delays_ms):
    delays = Histogram()
    for delay_ms in delays_ms:
        delays.add(1e3 * delay_ms)
    return delays.to_json()


def link_times(*delays_ms, gap_s=0.05):
    spells = {"longest_wait_s": gap_s, "longest_silence_s": gap_s}
    return spells | {"acknowledgement_us": histogram(*delays_ms)}


class ScriptedCell:
    """Each host's clock is hours from the others', and runs at no fixed ratio to air time."""

    def __init__(self, first_frame=0, ue="u1", blocks=BLOCKS):
        self.roles = {"basestation": "basestation", "r1": "relay", ue: "ue"}
        self.lines = {node: [] for node in self.roles}
        self.clocks = dict(zip(self.roles, (1.7e9, 1.7e9 - 9000, 1.7e9 + 4000), strict=True))
        self.counts = {node: Counter() for node in self.roles}
        self.ue, self.plan, self.up = ue, dict(PLAN), set()
        self.blocks = blocks
        #: More fields for each node's `stats` lines.
        self.more = {node: {} for node in self.roles}
        self.epoch, self.frame, self.cpu = 7, first_frame, Counter()
        for node in self.roles:
            self.start(node)

    def log(self, node, event, level="info", **fields):
        self.clocks[node] += 0.125
        head = {"v": 1, "time": self.clocks[node], "level": level, "node": node, "event": event}
        line = head | {"frame": self.frame % FRAME_NUMBERS} | fields
        self.lines[node].append(json.dumps(line, separators=(",", ":")) + "\n")

    def start(self, node, epoch=None):
        if epoch is not None:
            self.epoch, self.frame = epoch, 0
        self.up.add(node)
        self.counts[node].clear()
        self.cpu[node] = 0
        frame = {} if node == "basestation" else {"frame": None}
        settings = {
            "cell": {"frame_ms": 10.0, "strategy": "<u>"},
            "relay": [{"name": "r1", "position": [620, 0]}, {"name": "nowhere"}],
            "ue": [{"name": self.ue, "position": [900, 0]}],
        }
        self.log(node, "started", settings=settings, **frame)

    def run(self, seconds, down=1000, up=500):
        """`down` and `up` are bytes a frame."""
        for _ in range(seconds):
            self.frame += 100
            for node in self.up:
                self.counts[node].update(frames=100, size=100 * (down if node == self.ue else up))
            if "r1" in self.up:
                counts = {name: 100 * count for name, count in (self.blocks | TRIALS).items()}
                row = {"ue": self.ue, "mcs": "qpsk-1/2", "basestation_snr_db": 9.5, "ue_snr_db": 7}
                self.log("r1", "burst", decoded_by=["xor_cd"], **row)
                self.log("r1", "decoded", rows=[row | counts])
            for node in self.up:
                self.stats(node)

    def stats(self, node):
        frames, role = self.counts[node]["frames"], self.roles[node]
        self.cpu[node] += 1
        link = {"delivered_bytes": self.counts[node]["size"]}
        link |= {"delay_count": frames, "delay_frames_sum": frames * (3 if role == "ue" else 5)}
        own = {
            "basestation": {"links": {self.ue: link}, "plans": {self.ue: self.plan}},
            "relay": {"decoded_by": {name: count * frames for name, count in self.blocks.items()}},
            "ue": {"links": {"basestation": link}},
        }[role]
        if role != "relay":
            own["broadcast_blocks"] = {"good": 8 * frames, "failed": 2 * frames, "repaired": frames}
            link["retransmitted_bytes"] = 7 * frames
        common = {"frames": frames, "air_seconds": frames / 100, "bursts": frames, "role": role}
        common |= {"snr_db": {"r1": 12.0} if role != "relay" else {}, "clock": "lockstep"}
        own |= self.more[node]
        self.log(node, "stats", epoch=self.epoch, cpu_seconds=self.cpu[node], **common, **own)

    def marker(self, text, nodes=None):
        for node in nodes or self.up:
            self.stats(node)
            self.log(node, "marker", text=text)

    def reset(self):
        for node in self.up:
            self.stats(node)
            self.counts[node].clear()
            self.log(node, "counters_reset")

    def text(self, *nodes):
        return "".join(line for node in nodes or self.lines for line in self.lines[node])


def crowded_cell(users, relays):
    """The log of two seconds in which every UE hears every relay, and every UE warns."""
    ues, relays = ([f"{k}{n + 1}" for n in range(c)] for k, c in (("u", users), ("r", relays)))
    placed = {
        kind: [{"name": name, "position": [30 * n, y_m]} for n, name in enumerate(names)]
        for kind, names, y_m in (("ue", ues, 900), ("relay", relays, 500))
    }
    lines = []

    def log(node, event, second, level="info", **fields):
        head = {"v": 1, "time": second, "level": level, "node": node, "event": event}
        lines.append(json.dumps(head | {"frame": 100 * second} | fields) + "\n")

    for node in ("basestation", *relays, *ues):
        log(node, "started", 0, settings=placed | {"cell": {"frame_ms": 10.0}})
    plans = {ue: PLAN | {"relay": relays[n % len(relays)]} for n, ue in enumerate(ues)}
    for second in (1, 2):
        link = {"delivered_bytes": 900 * second, "delay_count": second, "delay_frames_sum": second}
        status = {"epoch": 7, "air_seconds": second, "snr_db": dict.fromkeys(relays, 12.0)}
        links = dict.fromkeys(ues, link)
        own = {"links": links, "plans": plans, "link_times": dict.fromkeys(ues, link_times(30))}
        log("basestation", "stats", second, role="basestation", **own, **status)
        for ue, plan in plans.items():
            row = {"ue": ue, "mcs": "qpsk-1/2", "basestation_snr_db": 9.5, "ue_snr_db": 7}
            log(plan["relay"], "decoded", second, rows=[row | BLOCKS])
            log(ue, "stats", second, role="ue", links={"basestation": link}, **status)
            log(ue, "radio_late", second, "warning")
    return "".join(lines)


def set_flows(cell, seconds, flows, gap_s=0.05):
    """Each flow goes down, and by its number has a model and the delays so far, in ms."""
    sent, received = [], []
    for row, (number, (model, delays_ms)) in enumerate(flows.items()):
        flow = {"number": number, "row": row, "ue": cell.ue, "model": model, "direction": "down"}
        count = len(delays_ms)
        sent.append(flow | {"sent": count, "next_number": count, "recent": 0})
        counts = {"delivered": count, "dropped": 0, "delivered_bytes": 100 * count}
        times = {"seconds": seconds, "delay_us": histogram(*delays_ms)}
        received.append(flow | counts | times | {"expected_number": count})
    cell.more["basestation"] = {
        "flows": sent,
        "slots": 100 * seconds,
        "busy_slots": {cell.ue: 25 * seconds},
    }
    cell.more["basestation"]["link_times"] = {cell.ue: link_times(*[70] * seconds, gap_s=gap_s)}
    cell.more[cell.ue] = {"flows": received, "link_times": {"basestation": link_times(gap_s=gap_s)}}
