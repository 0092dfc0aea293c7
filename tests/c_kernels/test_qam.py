"""Each kernel against the definitions: a table of points, and the distance to every one."""

import numpy as np
import pytest

from c_kernels.ofdm import from_grid, new_grid, to_grid
from c_kernels.qam import Qam, SenderArrays

BLOCKS, SYMBOLS = 3, 5
ROWS = BLOCKS * SYMBOLS
GRAY_LEVELS = {
    0: [0],
    1: [1, -1],
    2: [3, 1, -3, -1],
    3: [7, 5, 1, 3, -7, -5, -1, -3],
    4: [15, 13, 9, 11, 1, 3, 7, 5, -15, -13, -9, -11, -1, -3, -7, -5],
}


def constellation(m):
    """The points, and the bits of each: I's first."""
    points = np.add.outer(GRAY_LEVELS[(m + 1) // 2], 1j * np.array(GRAY_LEVELS[m // 2])).ravel()
    labels = np.arange(2**m)[:, None] >> np.arange(m)[::-1] & 1
    return points / np.sqrt(np.mean(abs(points) ** 2)), labels


def placement(m):
    """For [row, tone, bit of the tone], the index among all the blocks' bits."""
    width = 48 * m
    rows = []
    for row in range(ROWS):
        rotation = (row % SYMBOLS) ** 2 * 2654435761 % 2**32 * width >> 32
        rows.append(np.roll(row * width + np.arange(width), rotation).reshape(m, 48).T)
    return np.array(rows)


class Case:
    def __init__(self, m):
        self.rng = np.random.default_rng(m)
        self.qam, self.size = Qam(m, BLOCKS, SYMBOLS), (BLOCKS, SYMBOLS * 48 * m)
        self.points, self.labels = constellation(m)
        self.where, self.y = placement(m), self.tones()

    def tones(self):
        return self.rng.normal(size=(ROWS, 48)) + 1j * self.rng.normal(size=(ROWS, 48))

    def sender(self):
        signs = self.rng.choice(np.float32([-1, 1]), self.size[1])
        return SenderArrays(to_grid(self.tones()), signs, np.zeros(self.size, np.float32))

    def heard(self, sender):
        return from_grid(sender.channels, 48)[..., None] * self.points

    def on_tones(self, values, signs):
        return (values * signs).ravel()[self.where]

    def soft(self, distances, labels):
        """`distances` is [row, tone, candidate], and `labels` is [candidate, bit]."""
        least = [np.where(labels == v, distances[..., None], np.inf).min(axis=2) for v in (0, 1)]
        return least[1] - least[0]

    def pairs(self, a, b):
        both = self.heard(a)[..., :, None] + self.heard(b)[..., None, :]
        count = len(self.points)
        distances = abs(self.y[..., None] - both.reshape(ROWS, 48, -1)) ** 2
        return distances, np.repeat(self.labels, count, 0), np.tile(self.labels, (count, 1))


@pytest.mark.parametrize("m", [1, 2, 4, 6, 8])
def test_map_and_cancel(variant, m):
    case = Case(m)
    sender, bits = case.sender(), case.rng.integers(0, 2, case.size, np.uint8)
    points, residual = new_grid(ROWS), new_grid(ROWS)
    case.qam.map(bits, sender.signs, points)([0, 1, 2])
    scrambled = case.on_tones(1 - 2.0 * bits, sender.signs) < 0
    expected = case.points[scrambled @ (1 << np.arange(m)[::-1])]
    np.testing.assert_allclose(from_grid(points, 48), expected, atol=1e-6)

    case.qam.cancel(to_grid(case.y), sender.channels, points, residual)([2, 0])
    left = case.y - from_grid(sender.channels, 48) * expected
    left[SYMBOLS : 2 * SYMBOLS] = 0
    np.testing.assert_allclose(from_grid(residual, 48), left, atol=1e-5)


@pytest.mark.parametrize("m", [1, 2, 4, 6, 8])
def test_demap_lone(variant, m):
    case = Case(m)
    sender = case.sender()
    case.qam.demap_lone(to_grid(case.y), sender)([0, 1, 2])
    expected = case.soft(abs(case.y[..., None] - case.heard(sender)) ** 2, case.labels)
    np.testing.assert_allclose(case.on_tones(sender.soft, sender.signs), expected, atol=1e-4)


@pytest.mark.parametrize("m", [1, 2, 4])
def test_demap_xor(variant, m):
    case = Case(m)
    a, b, xor = case.sender(), case.sender(), np.zeros(case.size, np.float32)
    case.qam.demap_xor(to_grid(case.y), a, b, xor)([0, 1, 2])
    distances, of_a, of_b = case.pairs(a, b)
    expected = case.soft(distances, of_a ^ of_b)
    np.testing.assert_allclose(case.on_tones(xor, a.signs * b.signs), expected, atol=1e-4)


@pytest.mark.parametrize("m", [1, 2, 4])
def test_demap_marginal(variant, m):
    case = Case(m)
    own, other = case.sender(), case.sender()
    case.qam.demap_marginal(to_grid(case.y), own, other)([0, 1, 2])
    distances, of_own, _ = case.pairs(own, other)
    expected = case.soft(distances, of_own)
    np.testing.assert_allclose(case.on_tones(own.soft, own.signs), expected, atol=1e-4)
    assert not other.soft.any()


@pytest.mark.parametrize("m", [1, 2, 4])
def test_demap_informed(variant, m):
    case = Case(m)
    a, b = case.sender(), case.sender()
    priors = case.rng.normal(size=(2, *case.size)).astype(np.float32)
    case.qam.demap_informed(to_grid(case.y), a, b, *priors)([0, 1, 2])
    distances, of_a, of_b = case.pairs(a, b)
    prior_a, prior_b = case.on_tones(priors[0], a.signs), case.on_tones(priors[1], b.signs)
    expected = case.soft(distances + prior_a @ of_a.T + prior_b @ of_b.T, of_a) - prior_a
    np.testing.assert_allclose(case.on_tones(a.soft, a.signs), expected, atol=1e-4)


@pytest.mark.parametrize("block", [-1, BLOCKS])
def test_a_block_outside_the_burst_is_refused(variant, block):
    case = Case(2)
    sender = case.sender()
    with pytest.raises(IndexError):
        case.qam.demap_lone(to_grid(case.y), sender)([0, block])
    assert not sender.soft.any()


@pytest.mark.parametrize("m", [6, 8])
def test_two_senders_cannot_use_more_than_16qam(m):
    case = Case(m)
    with pytest.raises(ValueError, match="16-QAM"):
        case.qam.demap_xor(to_grid(case.y), case.sender(), case.sender(), case.sender().soft)
