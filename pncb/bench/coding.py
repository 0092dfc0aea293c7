"""The speed of each channel-coding call, for every set of kernels that this processor runs."""

import functools
from collections.abc import Callable

import numpy as np

from c_kernels.native import AVAILABLE, kernels
from common.fec.blocks import Coder
from pncb.bench.section import Row, Section, best_seconds

# Blocks a call, and bytes a block: a beacon, a burst of short blocks, and one of long blocks.
BATCHES = ((1, 16), (16, 100), (4, 1500))
COLUMNS = {
    "kernels": "Kernels",
    "blocks": "Blocks",
    "block_bytes": "Bytes",
    "crc_mbit_s": "CRC",
    "encode_mbit_s": "Encode",
    "viterbi_mbit_s": "Viterbi",
    "bcjr_mbit_s": "BCJR",
}


def measure(rounds: int = 40) -> Section:
    selected = kernels.variant
    try:
        rows = [_row(variant, *batch, rounds) for batch in BATCHES for variant in AVAILABLE]
    finally:
        kernels.select(selected)
    return Section("Channel coding at rate 1/2, called from Python: Mbit/s of data", COLUMNS, rows)


def _row(variant: str, count: int, block_bytes: int, rounds: int) -> Row:
    kernels.select(variant)
    rng = np.random.default_rng(0)
    blocks = rng.integers(0, 256, (count, block_bytes), np.uint8)
    sent = np.empty((count, 16 * block_bytes), np.uint8)
    Coder(blocks).encoder(sent)(None)
    soft = rng.normal(1 - 2.0 * sent, 0.7).astype(np.float32)
    extrinsic, decoded = np.empty_like(soft), np.empty_like(blocks)
    jobs: dict[str, Callable[[], object]] = {
        "crc_mbit_s": Coder(blocks).residues,
        "encode_mbit_s": functools.partial(Coder(blocks).encoder(sent), None),
        "viterbi_mbit_s": functools.partial(Coder(decoded).decoder(soft), None),
        "bcjr_mbit_s": functools.partial(Coder(decoded).soft_decoder(soft, extrinsic), None),
    }
    speeds = {key: 8e-6 * blocks.size / time for key, time in best_seconds(jobs, rounds).items()}
    return {"kernels": variant, "blocks": count, "block_bytes": block_bytes, **speeds}
