"""From samples to tones, with each sender's timing, frequency, channel and noise estimated."""

import math
from typing import NamedTuple

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Bytes, Floats, Samples
from c_kernels.ofdm import FFT_SIZE, PREFIX, SYMBOL, TONES, TRAINING_SYMBOLS, USED_TONES, Grid
from c_kernels.qam import Sender
from common.fec.blocks import decode_blocks
from common.phy.buffers import BlockBuffer
from common.phy.waveform import Shape, Signature

#: The receiver reads up to this many samples before and after where a burst is due.
MARGIN = 32
#: Noise alone passes this about once in a million tries; a sender at -8 dB nearly always does.
DETECTION_THRESHOLD = 20.0
#: The strongest path is put this far into the prefix, which leaves a little more room for echoes.
_TARGET_DELAY = 7.5
_SAFE_REACH = 4.5
_MAX_SHIFT = MARGIN - PREFIX // 2


def _smooth_basis() -> Floats:
    """Orthonormal polynomials across the tones."""
    polynomials = np.polynomial.legendre.legvander(TONES / TONES.max(), USED_TONES - 1)
    basis = np.zeros((USED_TONES, FFT_SIZE), np.float32)
    basis[:, :USED_TONES] = np.linalg.qr(polynomials)[0].T
    return basis


_BASIS = _smooth_basis()


class Arrival(NamedTuple):
    """One sender, as estimated from the samples."""

    snr_db: float
    delay_samples: float  # After the burst was due.
    frequency: float  # Cycles a sample.
    order: int  # Coefficients that describe the channel: 1 for a single path.
    channels: Grid  # For each data symbol.


class Heard(NamedTuple):
    """A burst's data symbols and its senders, None for each that was silent."""

    grid: Grid
    arrivals: list[Arrival | None]


class Receiver:
    """Each result is good until the next call."""

    def __init__(self, max_data_symbols: int = 0) -> None:
        self._grid = ofdm.new_grid(2 * TRAINING_SYMBOLS + max_data_symbols)
        self._trained = [ofdm.new_grid(1) for _ in range(2)]
        self._channels = [ofdm.new_grid(max_data_symbols) for _ in range(2)]
        self._scratch = np.zeros((max_data_symbols, 4), np.float32)
        self._soft = BlockBuffer(np.float32, max_data_symbols)
        self._blocks = BlockBuffer(np.uint8, max_data_symbols)

    def hear(
        self,
        samples: Samples,
        due: int,
        senders: tuple[Signature, ...],
        data_symbols: int,
        frequency: float = 0.0,
    ) -> Heard | None:
        """The burst that starts about at samples[due], near `frequency`; None if nobody sent."""
        training_rows = len(senders) * TRAINING_SYMBOLS
        window = due + PREFIX // 2
        present = [f for f in self._train(samples, window, senders, 0, frequency) if _detected(f)]
        if not present:
            return None
        # A strong sender's frequency error would spill over a weak one's tones, so it counts more.
        turn = sum(f.turn * f.detection for f in present) / sum(f.detection for f in present)
        frequency += turn / (math.tau * SYMBOL)
        shift = max(-_MAX_SHIFT, min(_MAX_SHIFT, round(_centre(present) - _TARGET_DELAY)))
        found = self._train(samples, window + shift, senders, data_symbols, frequency)

        grid = self._grid[training_rows : training_rows + data_symbols]
        noise = sum(f.noise for f in found) / len(found)
        arrivals: list[Arrival | None] = [None] * len(senders)
        for index, training in enumerate(found):
            if _detected(training):
                arrivals[index] = Arrival(
                    snr_db=10 * math.log10(training.power / noise),
                    delay_samples=training.delay + shift - PREFIX // 2,
                    frequency=frequency + training.turn / (math.tau * SYMBOL),
                    order=training.order,
                    channels=self._track(grid, senders, index, training),
                )
        return Heard(grid, arrivals) if any(arrivals) else None

    def decode(self, grid: Grid, arrival: Arrival, signature: Signature, shape: Shape) -> Bytes:
        """The blocks of a sender that had the air to itself, unchecked."""
        soft = self._soft.view(shape.blocks, shape.coded_bits)
        sender = Sender(arrival.channels, signature.scrambling(shape.coded_bits), soft)
        shape.select().demap_lone(grid, sender)
        blocks = self._blocks.view(shape.blocks, shape.block_bytes)
        decode_blocks(soft, blocks)
        return blocks

    def receive(
        self, samples: Samples, due: int, signature: Signature, shape: Shape, frequency: float = 0.0
    ) -> tuple[Arrival, Bytes] | None:
        """Hear and decode a burst from one sender."""
        heard = self.hear(samples, due, (signature,), shape.data_symbols, frequency)
        if heard is None or (arrival := heard.arrivals[0]) is None:
            return None
        return arrival, self.decode(heard.grid, arrival, signature, shape)

    def _train(
        self,
        samples: Samples,
        window: int,
        senders: tuple[Signature, ...],
        data_symbols: int,
        frequency: float,
    ) -> list[ofdm.Training]:
        rows = len(senders) * TRAINING_SYMBOLS + data_symbols
        stop = window + rows * SYMBOL - PREFIX
        ofdm.demodulate(samples[window:stop], frequency, self._grid[:rows])
        return [
            ofdm.train(
                self._grid[index * TRAINING_SYMBOLS : (index + 1) * TRAINING_SYMBOLS],
                signature.reference,
                _BASIS,
                self._trained[index],
            )
            for index, signature in enumerate(senders)
        ]

    def _track(
        self, grid: Grid, senders: tuple[Signature, ...], index: int, training: ofdm.Training
    ) -> Grid:
        signature, symbols = senders[index], len(grid)
        channels = self._channels[index][:symbols]
        if symbols:
            ofdm.track(
                grid,
                signature.pilots(symbols),
                signature.pilot_slot,
                self._trained[index],
                signature.rotation,
                training,
                (len(senders) - index) * TRAINING_SYMBOLS - (TRAINING_SYMBOLS - 1) / 2,
                self._scratch[:symbols],
                channels,
            )
        return channels


def _detected(training: ofdm.Training) -> bool:
    return bool(DETECTION_THRESHOLD < training.detection < math.inf and training.power > 0)


def _centre(present: list[ofdm.Training]) -> float:
    """Where to centre the prefix: on the strongest sender, but so that it covers them all."""
    delays = [training.delay for training in present]
    centre: float = max(present, key=lambda training: training.power).delay
    low, high = sorted((max(delays) - _SAFE_REACH, min(delays) + _SAFE_REACH))
    return float(max(low, min(high, centre)))
