"""A collision being decoded: what is known of it so far, and the steps that the stages share."""

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Bytes
from c_kernels.ofdm import TRAINING_SYMBOLS, USED_TONES, Grid
from c_kernels.qam import Sender
from common.fec.blocks import crc_residues, decode_blocks, encode_blocks, extrinsic_blocks
from common.link.blocks import Masks
from common.phy.buffers import BlockBuffer
from common.phy.receiver import Arrival
from common.phy.waveform import COLLISION, Shape

#: The three things that can be decoded: the base station's block, the UE's, and their XOR.
A, B, XOR = 0, 1, 2
#: Max-log decoders are overconfident; scaling what they pass on recovers most of the loss.
EXTRINSIC_SCALE = np.float32(0.75)


class Workspace:
    """The memory for a collision of up to `symbols` data symbols."""

    def __init__(self, symbols: int) -> None:
        self.soft = [BlockBuffer(np.float32, symbols) for _ in (A, B, XOR)]
        self.priors = [BlockBuffer(np.float32, symbols) for _ in (A, B)]
        self.blocks = [BlockBuffer(np.uint8, symbols) for _ in (A, B, XOR)]
        self.bits = BlockBuffer(np.uint8, symbols)
        self.points = [ofdm.new_grid(symbols) for _ in (A, B)]
        self.residual = ofdm.new_grid(symbols)


class Collision:
    """Each step takes the indices of the blocks to work on."""

    def __init__(
        self, room: Workspace, grid: Grid, pair: tuple[Arrival, Arrival], shape: Shape, masks: Masks
    ) -> None:
        self._room, self._grid, self._pair, self._shape = room, grid, pair, shape
        self._masks = masks[1:]
        self._soft = [soft.view(shape.blocks, shape.coded_bits) for soft in room.soft]
        self._senders = [
            Sender(pair[s].channels, COLLISION[s].scrambling(shape.coded_bits), self._soft[s])
            for s in (A, B)
        ]
        #: The latest guess at each block; `checked` says which of them passed the CRC.
        self.blocks: list[Bytes] = [b.view(shape.blocks, shape.block_bytes) for b in room.blocks]
        self.checked: list[set[int]] = [set(), set(), set()]
        self.guessed: list[set[int]] = [set(), set(), set()]
        self.stronger, self.weaker = (A, B) if pair[A].snr_db >= pair[B].snr_db else (B, A)

    def lacking(self, what: int, blocks: list[int]) -> list[int]:
        return [block for block in blocks if block not in self.checked[what]]

    def having(self, what: int, blocks: list[int]) -> list[int]:
        return [block for block in blocks if block in self.checked[what]]

    def demap(self, blocks: list[int]) -> None:
        """Soft values of A, B and the XOR, from the distances to every pair of points."""
        a, b = self._senders
        self._shape.select(blocks).demap_pair(self._grid, a, b, self._soft[XOR])

    def decode(self, what: int, blocks: list[int]) -> None:
        """Viterbi on the soft values as they stand."""
        if blocks:
            decode_blocks(self._soft[what], self.blocks[what], self._shape.select(blocks).chosen)
            self._check(what, blocks)

    def decode_without(self, other: int, blocks: list[int]) -> None:
        """Re-encode the guess at one sender, subtract it, and decode the other."""
        if blocks:
            residual = self._subtract(other, blocks, self._grid)
            self._shape.select(blocks).demap_lone(residual, self._senders[1 - other])
            self.decode(1 - other, blocks)

    def forget_priors(self) -> None:
        for priors in self._room.priors:
            priors.view(self._shape.blocks, self._shape.coded_bits).fill(0)

    def exchange(self, sender: int, blocks: list[int]) -> None:
        """Demap with both decoders' beliefs as priors, then update this sender's by BCJR."""
        chosen = self._shape.select(blocks)
        priors = [p.view(self._shape.blocks, self._shape.coded_bits) for p in self._room.priors]
        a, b = (self._senders[s]._replace(prior=priors[s]) for s in (A, B))
        chosen.demap_pair(self._grid, a, b, self._soft[XOR])
        extrinsic_blocks(self._soft[sender], priors[sender], self.blocks[sender], chosen.chosen)
        for block in blocks:
            priors[sender][block] *= EXTRINSIC_SCALE
        self._check(sender, blocks)

    def reestimate(self, blocks: list[int]) -> None:
        """Correct both channels, taking the guesses at the data for more training."""
        residual = self._subtract(B, blocks, self._subtract(A, blocks, self._grid))
        symbols = self._shape.block_symbols
        for sender, arrival in enumerate(self._pair):
            # Each estimate is weighted by the inverse of its variance.
            share = symbols / (symbols + TRAINING_SYMBOLS * USED_TONES / arrival.order)
            for block in blocks:
                rows = slice(block * symbols, (block + 1) * symbols)
                points = self._room.points[sender][rows]
                ofdm.refine(residual[rows], points, share, arrival.channels[rows])

    def _subtract(self, sender: int, blocks: list[int], grid: Grid) -> Grid:
        chosen, rows = self._shape.select(blocks), len(grid)
        bits = self._room.bits.view(self._shape.blocks, self._shape.coded_bits)
        points, residual = self._room.points[sender][:rows], self._room.residual[:rows]
        encode_blocks(self.blocks[sender], bits, chosen.chosen)
        chosen.map(bits, self._senders[sender].signs, points)
        chosen.cancel(grid, self._senders[sender].channels, points, residual)
        return residual

    def _check(self, what: int, blocks: list[int]) -> None:
        good = (crc_residues(self.blocks[what]) == self._masks[what]).tolist()
        self.checked[what].update(block for block in blocks if good[block])
        self.guessed[what].update(blocks)
