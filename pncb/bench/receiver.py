"""The relay's receiver, from samples to checked XOR bits, beside liquid-dsp's OFDM receiver.

Each is timed on all of its bursts, and credited only with the packets that pass their CRC.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from common.catalog import DEFAULT_STAGES, PAPER_STAGES
from common.mac.blocks import Ends
from common.phy.numerology import FORMAT_2
from common.phy.search import Searcher
from common.phy.waveform import BURST_RMS, COLLISION
from pncb.air.collide import Arrival, collide
from pncb.bench.peers import MissingPeerError, bind, load_harness
from pncb.bench.section import Row, Section, best_seconds
from pncb.burst import lone_block
from pncb.experiment.trials import DUE, SAMPLE_RATE, Impairments, Trial, Trials
from relayd.cascade import Decoded

PAYLOAD_BYTES = 1500


class Case(NamedTuple):
    name: str
    mcs: str
    code: str
    stages: tuple[str, ...]
    snrs_db: tuple[float, float]  # The UE's, and the base station's.


#: An easy case, and then SNRs at which the last stage is needed, as at the rates that a cell picks.
CASES = (
    Case("pncb, XOR-CD", "bpsk-1/2", "convolutional", ("xor_cd",), (20, 20)),
    Case("pncb, all three stages", "bpsk-1/2", "convolutional", PAPER_STAGES, (1, 3)),
    Case("pncb, all four stages", "bpsk-1/2", "convolutional", DEFAULT_STAGES, (1, 1)),
    Case("pncb, all three stages", "bpsk-1/2", "ldpc", PAPER_STAGES, (-1, 1)),
    Case("pncb, all three stages", "16qam-5/6", "convolutional", PAPER_STAGES, (15, 27)),
    Case("pncb, all four stages", "16qam-5/6", "convolutional", DEFAULT_STAGES, (14.5, 24.5)),
    Case("pncb, all three stages", "16qam-5/6", "ldpc", PAPER_STAGES, (13, 24)),
)
#: High enough that liquid-dsp, with no code, is not held back by losses.
LIQUID_SNRS_DB = {"bpsk": 20.0, "16qam": 35.0}
COLUMNS = {
    "receiver": "Receiver",
    "mcs": "MCS",
    "code": "Code",
    "snr_db": "SNR (dB)",
    "commonest": "Mostly",
    "errors_percent": "Lost (%)",
    "msamples_s": "MS/s",
    "packets_s": "Packets/s",
    "mbit_s": "Mbit/s",
    "packets_over_liquid": "x liquid",
}


class _Job(NamedTuple):
    row: Row
    modulation: str
    bursts: list[Callable[[], object]]
    samples: int
    delivered: int


def measure(frames: int = 100, rounds: int = 15) -> Section:
    ours, peers = [_ours(case, frames) for case in CASES], []
    notes = [
        "Ours decodes two coded senders, and their XOR counts as one packet. liquid-dsp decodes "
        "one sender with no code, and each ratio is to its row of the same modulation. Lost "
        "packets count in the time alone."
    ]
    try:
        peers = [_liquid(modulation, frames) for modulation in LIQUID_SNRS_DB]
    except MissingPeerError as error:
        notes.append(str(error))
    jobs = ours + peers
    # Each burst has a best time of its own, as a whole run is too long to escape other processes.
    turns = {(j, n): job.bursts[n] for j, job in enumerate(jobs) for n in range(frames)}
    best = best_seconds(turns, rounds, turn_seconds=0)
    seconds = [sum(best[j, n] for n in range(frames)) for j in range(len(jobs))]
    timed = list(zip(jobs, seconds, strict=True))
    yardsticks = {job.modulation: (job, time) for job, time in timed[len(ours) :]}
    rows = [_row(job, time, yardsticks.get(job.modulation)) for job, time in timed]
    return Section(
        f"OFDM receivers: a packet of {PAYLOAD_BYTES} bytes a burst", COLUMNS, rows, notes
    )


def _row(job: _Job, seconds: float, yardstick: tuple[_Job, float] | None) -> Row:
    row: Row = {
        **dict.fromkeys(COLUMNS),
        **job.row,
        "errors_percent": 100 - 100 * job.delivered / len(job.bursts),
        "msamples_s": job.samples / seconds / 1e6,
        "packets_s": job.delivered / seconds,
        "mbit_s": job.delivered * PAYLOAD_BYTES * 8e-6 / seconds,
        "times_liquid": None,  # By samples, which a code's redundancy inflates: in JSON alone.
    }
    if yardstick and yardstick[0].delivered:
        liquid, liquid_seconds = yardstick
        row["packets_over_liquid"] = job.delivered / liquid.delivered * liquid_seconds / seconds
        row["times_liquid"] = job.samples / liquid.samples * liquid_seconds / seconds
    return row


def _ours(case: Case, frames: int) -> _Job:
    rng = np.random.default_rng(0)
    # Air format 2 has the yardstick's 64 points and 16-sample prefix.
    shape, _ = lone_block(case.mcs, PAYLOAD_BYTES, case.code, FORMAT_2.air_format)
    trials, searcher = (
        Trials(shape, Impairments(offset_hz=2000.0)),
        Searcher(COLLISION[0], shape.numerology, 2 * DUE),
    )

    def receive(sent: Trial) -> Decoded | None:
        # The cell knows when a burst is due, but liquid-dsp has to find it, so we do too.
        due = int(searcher.scores(sent.samples[: 2 * DUE + FORMAT_2.training_samples - 1]).argmax())
        due = min(max(due, FORMAT_2.margin), 2 * DUE - FORMAT_2.margin)
        return trials.cascade.receive(
            sent.samples, due, COLLISION, shape, sent.masks, stages=case.stages
        )

    bursts = [trials.send(rng, *case.snrs_db) for _ in range(frames)]
    outcomes: Counter[str] = Counter()
    for sent in bursts:
        decoded = receive(sent)
        if decoded and np.array_equal(decoded.blocks, sent.blocks[Ends.BOTH]):
            outcomes[decoded.outcomes[0]] += decoded.holds == [Ends.BOTH]
    row: Row = {
        "receiver": case.name,
        "mcs": case.mcs,
        "code": case.code,
        "snr_db": "{:g}, {:g}".format(*case.snrs_db),
        "commonest": max(outcomes, key=outcomes.__getitem__, default=None),
    }
    calls: list[Callable[[], object]] = [partial(receive, sent) for sent in bursts]
    samples = sum(len(sent.samples) for sent in bursts)
    return _Job(row, case.mcs.partition("-")[0], calls, samples, outcomes.total())


def _liquid(modulation: str, frames: int) -> _Job:
    liquid = load_harness("liquid", "libliquid-dev", "liquid")
    rng, snr_db = np.random.default_rng(0), LIQUID_SNRS_DB[modulation]
    clean = np.zeros(40_000, np.complex64)
    calls, samples = [], 0
    for _ in range(frames):
        payload = rng.integers(0, 256, PAYLOAD_BYTES, np.uint8)
        frame = bind(liquid.frame, payload, PAYLOAD_BYTES, modulation == "16qam", clean, len(clean))
        burst = clean[: frame()]
        frequency = rng.uniform(-2000, 2000) / SAMPLE_RATE
        arrival = Arrival(burst * (BURST_RMS / burst.std()), snr_db, DUE, frequency)
        heard = collide([arrival], len(burst) + 2 * DUE, rng)
        calls.append(bind(liquid.receive, heard, len(heard)))
        samples += len(heard)
    row: Row = {
        "receiver": "liquid-dsp ofdmflexframesync",
        "mcs": modulation,
        "code": "none",
        "snr_db": f"{snr_db:g}",
    }
    return _Job(row, modulation, calls, samples, sum(receive() for receive in calls))
