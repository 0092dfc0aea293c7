"""Counts the errors of the relay's receiver, burst by burst, and turns the counts into rates."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Bytes
from common.catalog import in_running_order
from common.config.changes import edited
from common.config.schema import Config
from common.errors import UsageError
from common.fec.blocks import CHECK_BYTES
from common.fec.codes import code_named
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends
from common.phy.numerology import numerology_of
from common.phy.waveform import Shape
from pncb.experiment.air_trials import AirTrials
from pncb.results import intervals
from relayd.cascade import Decoded

Row = dict[str, Any]

#: Stands in for a `cell.mcs` of "auto".
DEFAULT_MCS = "qpsk-1/2"
#: The failed bursts that it takes to tell how bad one can be.
_TELLING_FAILURES = 10
#: The search for a waterfall: its range, the bursts at each try, and the SNRs that it then gives.
_SEARCH_DB = (-12.0, 52.0)
_SEARCH_BURSTS = 6
_STEPS_DB = (0.5, 1.0, 2.0, 3.0)
_POINTS = 11


def with_fixed_rate(config: Config) -> Config:
    """With the MCS and the code that are measured in place of any "auto"."""
    if config.cell.mcs == "auto":
        config = edited(config, {"cell.mcs": DEFAULT_MCS})
    return edited(config, {"cell.code": code_named(config.cell.code).name})


def check_decibels(name: str, values: Sequence[float]) -> None:
    for value in values:
        if not -100 <= value <= 100:
            raise UsageError(f"{name} must be from -100 to 100 dB, not {value:g}")


class ErrorCounter:
    """For the UE alone, or with `gap_db` for the XOR of a collision with a base station that much
    stronger. `config` has a fixed rate.

    A burst's draws follow from the seed, its SNR and its number. So a point is the same whichever
    others are measured, and however its bursts are shared among workers.
    """

    def __init__(
        self, config: Config, gap_db: float | None, blocks_per_burst: int | None, seed: int
    ) -> None:
        cell = config.cell
        check_decibels("a gap", [] if gap_db is None else [gap_db])
        mcs = parse_mcs(cell.mcs, colliding=gap_db is not None)
        numerology = numerology_of(config)
        frame_rows = numerology.rows_within(1, config.frame_samples)
        frame_blocks = frame_rows // mcs.symbols_for(cell.block_bytes)
        if blocks_per_burst is None:
            blocks_per_burst = max(frame_blocks // 2, 1)
        elif not 1 <= blocks_per_burst <= max(frame_blocks, 1):
            raise UsageError(
                f"a burst has 1 to {max(frame_blocks, 1)} blocks in this cell.frame_ms, "
                f"not {blocks_per_burst}"
            )
        self.shape = Shape.of(
            mcs, blocks_per_burst, cell.block_bytes, code_named(cell.code), numerology
        )
        self._bits = 8 * blocks_per_burst * (cell.block_bytes - CHECK_BYTES)
        self._trials = AirTrials(self.shape, config)
        self._gap_db, self._stages, self._seed = gap_db, cell.stages, seed
        self._wanted = Ends.UE if gap_db is None else Ends.BOTH

    def count(self, snr_db: float, burst_numbers: range) -> Row:
        """Each burst's wrong blocks and wrong bits, and the blocks that each stage recovered."""
        block_errors, bit_errors, outcomes = [], [], Counter[str]()
        basestation_db = None if self._gap_db is None else snr_db + self._gap_db
        for number in burst_numbers:
            rng = np.random.default_rng([*f"{snr_db:z.6f}/{number}".encode(), 0, self._seed])
            sent = self._trials.send(rng, snr_db, basestation_db)
            decoded = self._trials.receive(sent, self._stages)
            failed = [n for n, ends in enumerate(decoded.holds) if ends != self._wanted]
            wrong = [self._guess(decoded, n) ^ sent.blocks[self._wanted][n] for n in failed]
            block_errors.append(len(failed))
            bit_errors.append(sum(int(np.unpackbits(w[:-CHECK_BYTES]).sum()) for w in wrong))
            outcomes.update(decoded.outcomes)
        stages = () if self._gap_db is None else in_running_order(self._stages)
        return {
            "block_errors": block_errors,
            "bit_errors": bit_errors,
            "recovered": {stage: outcomes[stage] for stage in stages},
        }

    def rates(self, snr_db: float, parts: list[Row]) -> Row:
        """The row for the results of `count` at one SNR."""
        block_errors = np.concatenate([part["block_errors"] for part in parts])
        bit_errors = np.concatenate([part["bit_errors"] for part in parts])
        worst_bler, worst_ber = self._worst_burst(snr_db, block_errors, bit_errors)
        bursts, blocks, bits = len(block_errors), self.shape.blocks, self._bits
        row = {"gap_db": self._gap_db, "snr_db": snr_db, "bursts": bursts}
        row |= {"blocks": bursts * blocks, "block_errors": int(block_errors.sum())}
        row |= intervals.clustered_share("bler", block_errors / blocks, worst_bler)
        row |= {"bits": bursts * bits, "bit_errors": int(bit_errors.sum())}
        row |= intervals.clustered_share("ber", bit_errors / bits, worst_ber)
        for stage in parts[0]["recovered"]:
            row[f"by_{stage}"] = sum(part["recovered"][stage] for part in parts)
        return row

    def waterfall_db(self) -> list[float]:
        """SNRs from where nearly every block fails to where few do, found by a few bursts."""
        for step_db in _STEPS_DB:
            if self._bler(self._brink_db + 7 * step_db, 5 * _SEARCH_BURSTS) < 0.01:
                break
        first_db = step_db * (self._brink_db // step_db - 1)
        return [snr_db for n in range(_POINTS) if (snr_db := first_db + n * step_db) <= 100]

    @cached_property
    def _brink_db(self) -> float:
        """The top of the waterfall: the highest SNR at which nearly every block fails."""
        low_db, high_db = _SEARCH_DB
        while high_db - low_db > _STEPS_DB[0]:
            middle_db = (low_db + high_db) / 2
            if self._bler(middle_db, _SEARCH_BURSTS) > 0.8:
                low_db = middle_db
            else:
                high_db = middle_db
        return low_db

    @cached_property
    def _count_at_brink(self) -> Row:
        return self.count(self._brink_db, range(2 * _TELLING_FAILURES))

    def _bler(self, snr_db: float, bursts: int) -> float:
        return float(np.mean(self.count(snr_db, range(bursts))["block_errors"])) / self.shape.blocks

    def _worst_burst(
        self, snr_db: float, block_errors: NDArray[np.int64], bit_errors: NDArray[np.int64]
    ) -> tuple[float, float]:
        """The shares of its blocks and bits that the worst burst yet to be seen is taken to lose.

        It is as bad as the worst at this SNR, if enough failed; or else as the worst at the top of
        the waterfall, if that is no higher. Failing that it is lost whole, with half its bits.
        """
        if np.count_nonzero(bit_errors) < _TELLING_FAILURES and snr_db >= self._brink_db:
            block_errors = self._count_at_brink["block_errors"]
            bit_errors = self._count_at_brink["bit_errors"]
        if np.count_nonzero(bit_errors) < _TELLING_FAILURES:
            return 1.0, 0.5
        return np.max(block_errors) / self.shape.blocks, np.max(bit_errors) / self._bits

    def _guess(self, decoded: Decoded, block: int) -> Bytes:
        """The receiver's last guess at a block that failed. With none, half the bits are wrong."""
        nothing = np.zeros(self.shape.block_bytes, np.uint8)
        if (collision := decoded.collision) is None:
            heard_ue_alone = self._wanted == Ends.UE and decoded.arrivals[-1]
            return decoded.blocks[block] if heard_ue_alone else nothing
        a, b, xor = (
            collision.guess(ends, block) for ends in (Ends.BASESTATION, Ends.UE, Ends.BOTH)
        )
        if self._wanted == Ends.UE:
            return nothing if b is None else b
        if a is not None and b is not None:
            return np.asarray(a ^ b, np.uint8)
        # The guess at the XOR gives way to a block of one sender's that has come out.
        return xor if xor is not None and decoded.holds[block] == Ends.NEITHER else nothing
