"""A collision being decoded: what is known of it so far, and the steps that the stages share."""

import numpy as np

from c_kernels import ofdm
from c_kernels.native import Floats, OnBlocks
from c_kernels.ofdm import Estimate, Grid
from common.fec.blocks import Coder
from common.mac.blocks import Masks
from common.phy.buffers import BlockBuffer
from common.phy.receiver import Incoming
from relayd.deadline import Deadline

#: The three things that can be decoded: the base station's block, the UE's, and their XOR. Each
#: is one less than the Ends whose data it holds.
A, B, XOR = 0, 1, 2
#: Max-log decoders are overconfident; scaling what they pass on recovers most of the loss.
EXTRINSIC_SCALE = np.float32(0.75)


class Workspace:
    """The memory for a collision of up to `symbols` data symbols, beyond the receiver's own."""

    def __init__(self, symbols: int) -> None:
        self.soft_xor, self.xor = BlockBuffer(np.float32, symbols), BlockBuffer(np.uint8, symbols)
        self.priors = [BlockBuffer(np.float32, symbols) for _ in (A, B)]
        self.bits = BlockBuffer(np.uint8, symbols)
        self.points = [ofdm.new_grid(symbols) for _ in (A, B)]
        self.residual = ofdm.new_grid(symbols)


class Collision:
    """Collisions of one shape, each from `begin` on. A step takes the blocks to work on."""

    def __init__(self, room: Workspace, heard: Incoming) -> None:
        shape, qam, senders = heard.shape, heard.shape.qam(), heard.senders
        size = shape.blocks, shape.coded_bits
        soft_xor, bits = room.soft_xor.view(*size), room.bits.view(*size)
        xor = Coder(room.xor.view(shape.blocks, shape.block_bytes), shape.code)
        #: Their blocks are the latest guesses at A, B and the XOR.
        self.coders = [*heard.coders, xor]
        self._demappers = [
            qam.demap_marginal(heard.grid, senders[A], senders[B]),
            qam.demap_marginal(heard.grid, senders[B], senders[A]),
            qam.demap_xor(heard.grid, senders[A], senders[B], soft_xor),
        ]
        self.heard = heard
        self._priors = priors = [memory.view(*size) for memory in room.priors]
        self._points = [points[: shape.data_symbols] for points in room.points]
        self._residual = residual = room.residual[: shape.data_symbols]
        self._decoders = [*heard.decoders, xor.decoder(soft_xor)]

        self._remodulate = [
            [coder.encoder(bits), qam.map(bits, sender.signs, points)]
            for coder, sender, points in zip(heard.coders, senders, self._points, strict=True)
        ]

        def subtraction(sender: int, grid: Grid) -> list[OnBlocks]:
            cancel = qam.cancel(grid, senders[sender].channels, self._points[sender], residual)
            return [*self._remodulate[sender], cancel]

        self._subtract_both = subtraction(A, heard.grid) + subtraction(B, residual)
        self._isolate, self._exchange = [], []
        for own, other in ((A, B), (B, A)):
            demap_alone = qam.demap_lone(residual, senders[own])
            self._isolate.append([*subtraction(other, heard.grid), demap_alone])
            demap_informed = qam.demap_informed(
                heard.grid, senders[own], senders[other], priors[own], priors[other]
            )
            self._exchange.append(
                [demap_informed, self.coders[own].soft_decoder(senders[own].soft, priors[own])]
            )

    def begin(
        self, pair: tuple[Estimate, Estimate], blocks: int, masks: Masks, deadline: Deadline
    ) -> None:
        """Both senders have used the first so many `blocks`."""
        self.every = list(range(blocks))
        self._pair, self._masks, self.deadline = pair, masks, deadline
        self.stronger, self.weaker = (A, B) if pair[A].snr_db >= pair[B].snr_db else (B, A)
        self.forget_guesses()

    def forget_guesses(self) -> None:
        #: The blocks of A, B and the XOR that have passed the CRC, and those that have a guess.
        self.checked: list[set[int]] = [set(), set(), set()]
        self.guessed: list[set[int]] = [set(), set(), set()]

    def lacking(self, what: int, blocks: list[int]) -> list[int]:
        checked = self.checked[what]
        return [block for block in blocks if block not in checked]

    def having(self, what: int, blocks: list[int]) -> list[int]:
        checked = self.checked[what]
        return [block for block in blocks if block in checked]

    def unsolved(self, blocks: list[int]) -> list[int]:
        """Those whose XOR is known neither directly nor from both senders' blocks."""
        a, b, xor = self.checked
        return [block for block in blocks if block not in xor and not (block in a and block in b)]

    def decode(self, what: int, blocks: list[int]) -> None:
        """From the distances to every pair of points."""
        if blocks:
            self._demappers[what](blocks)
            self._decoders[what](blocks)
            self._check(what, blocks)

    def decode_from(self, what: int, block: int, soft: Floats) -> bool:
        """From soft values of the caller's own. Unless the CRC passes, nothing changes."""
        if block not in self.checked[what]:
            guess = Coder(
                np.empty((1, self.heard.shape.block_bytes), np.uint8), self.heard.shape.code
            )
            guess.decoder(soft[None])(None)
            if guess.residues() == [self._masks.at(what + 1, block)]:
                self.coders[what].blocks[block] = guess.blocks[0]
                self._check(what, [block])
        return block in self.checked[what]

    def remodulate(self, sender: int, blocks: list[int]) -> Grid:
        """The points that the guess at this sender's blocks would have been sent as."""
        for step in self._remodulate[sender]:
            step(blocks)
        return self._points[sender]

    def cancel_and_decode(self, sender: int, blocks: list[int]) -> None:
        """Decode this sender, with the guess at the other re-encoded and subtracted."""
        if blocks := self.lacking(sender, blocks):
            for step in self._isolate[sender]:
                step(blocks)
            self._decoders[sender](blocks)
            self._check(sender, blocks)

    def forget_priors(self, blocks: list[int]) -> None:
        for priors in self._priors:
            priors[blocks] = 0

    def exchange(self, sender: int, blocks: list[int]) -> None:
        """Demap with both decoders' beliefs as priors, then update this sender's."""
        for step in self._exchange[sender]:
            step(blocks)
        for block in blocks:
            self._priors[sender][block] *= EXTRINSIC_SCALE
        self._check(sender, blocks)

    def reestimate(self, blocks: list[int]) -> None:
        """Correct both channels, taking the guesses at the data for more training."""
        for step in self._subtract_both:
            step(blocks)
        symbols = self.heard.shape.block_symbols
        for arrival, points, sender in zip(
            self._pair, self._points, self.heard.senders, strict=True
        ):
            # Each estimate is weighted by the inverse of its variance.
            share = symbols / (symbols + 1 / arrival.error)
            for block in blocks:
                rows = slice(block * symbols, (block + 1) * symbols)
                ofdm.refine(self._residual[rows], points[rows], share, sender.channels[rows])

    def _check(self, what: int, blocks: list[int]) -> None:
        residues = self.coders[what].residues()
        masks = self._masks.of(what + 1, len(residues))
        self.checked[what].update([block for block in blocks if residues[block] == masks[block]])
        self.guessed[what].update(blocks)
