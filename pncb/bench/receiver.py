"""The relay's receiver, from samples to checked XOR bits, beside liquid-dsp's OFDM receiver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from c_kernels.ofdm import TRAINING_SAMPLES
from common.catalog import DEFAULT_STAGES
from common.link.blocks import Ends
from common.phy.search import Searcher
from common.phy.waveform import AIR_FORMAT, COLLISION
from common.radio.interface import BURST_RMS
from pncb.air.collide import Arrival, collide
from pncb.bench.peers import MissingPeerError, bind, load_harness
from pncb.bench.section import Row, Section, best_seconds
from pncb.burst import lone_block
from pncb.experiment.trials import DUE, SAMPLE_RATE, Trial, Trials

PAYLOAD_BYTES = 1500
_EASY_DB = 20.0
#: The SNRs (UE, base station) at which each stage is often the one that succeeds.
_CASES = {
    "xor_cd": ("pncb, XOR-CD", (_EASY_DB, _EASY_DB)),
    "sic": ("pncb, all three stages", (1.0, 3.0)),
    "joint": ("pncb, all four stages", (1.0, 1.0)),
}
COLUMNS = {
    "receiver": "Receiver",
    "snr_db": "SNR (dB)",
    "errors_percent": "Lost (%)",
    "msamples_s": "MS/s",
    "times_liquid": "x liquid",
}


class _Job(NamedTuple):
    row: Row
    run: Callable[[], object]
    samples: int


def measure(frames: int = 200, timed: int = 8, rounds: int = 10) -> Section:
    rng = np.random.default_rng(0)
    jobs = [_ours(rng, stage, frames, timed) for stage in _CASES]
    notes = [
        "Ours decodes two senders' coded blocks (rate 1/2), and is timed on bursts that need the "
        "stage named. liquid-dsp decodes one sender with no code."
    ]
    try:
        jobs.append(_liquid(rng, frames, timed))
    except MissingPeerError as error:
        notes.append(str(error))
    seconds = best_seconds({index: job.run for index, job in enumerate(jobs)}, rounds)
    speeds = [job.samples / seconds[index] / 1e6 for index, job in enumerate(jobs)]
    rows = [
        job.row
        | {
            "msamples_s": speed,
            "times_liquid": speed / speeds[-1] if len(jobs) > len(_CASES) else None,
        }
        for job, speed in zip(jobs, speeds, strict=True)
    ]
    return Section(f"OFDM receivers: BPSK, {PAYLOAD_BYTES} bytes", COLUMNS, rows, notes)


def _ours(rng: np.random.Generator, stage: str, frames: int, timed: int) -> _Job:
    name, snrs_db = _CASES[stage]
    shape, _ = lone_block("bpsk-1/2", PAYLOAD_BYTES, air_format=AIR_FORMAT)
    trials, stages = (
        Trials(shape),
        DEFAULT_STAGES[: list(map(str, DEFAULT_STAGES)).index(stage) + 1],
    )
    chosen: list[Trial] = []
    lost = 0
    for _ in range(frames):
        sent = trials.send(rng, *snrs_db)
        decoded = trials.receive(sent, stages)
        lost += decoded.holds != [Ends.BOTH]
        if decoded.outcomes == [stage] and len(chosen) < timed:
            chosen.append(sent)
    searcher = Searcher(COLLISION[0], 2 * DUE)

    def run() -> None:
        # The cell knows when a burst is due, but liquid-dsp has to find it, so we do too.
        for sent in chosen:
            due = int(searcher.scores(sent.samples[: 2 * DUE + TRAINING_SAMPLES - 1]).argmax())
            trials.cascade.receive(sent.samples, due, COLLISION, shape, sent.masks, stages=stages)

    row: Row = {
        "receiver": name,
        "snr_db": "{:g}, {:g}".format(*snrs_db),
        "errors_percent": 100 * lost / frames,
    }
    return _Job(row, run, sum(len(sent.samples) for sent in chosen))


def _liquid(rng: np.random.Generator, frames: int, timed: int) -> _Job:
    liquid = load_harness("liquid", "libliquid-dev", "liquid")
    clean = np.zeros(40_000, np.complex64)
    receptions, samples = [], 0
    for index in range(frames):
        payload = rng.integers(0, 256, PAYLOAD_BYTES, np.uint8)
        burst = clean[: bind(liquid.frame, payload, PAYLOAD_BYTES, clean, len(clean))()]
        frequency = rng.uniform(-2000, 2000) / SAMPLE_RATE
        arrival = Arrival(burst * (BURST_RMS / burst.std()), _EASY_DB, DUE, frequency)
        heard = collide([arrival], len(burst) + 2 * DUE, rng)
        receptions.append(bind(liquid.receive, heard, len(heard)))
        samples += len(heard) * (index < timed)
    good = [receive for receive in receptions if receive()]
    row: Row = {
        "receiver": "liquid-dsp ofdmflexframesync",
        "snr_db": f"{_EASY_DB:g}",
        "errors_percent": 100 - 100 * len(good) / frames,
    }
    return _Job(row, lambda: [receive() for receive in good[:timed]], samples)
