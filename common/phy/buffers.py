"""Memory that is made once and reshaped for each burst."""

from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from c_kernels.ofdm import DATA_TONES
from common.fec.mcs import BITS_PER_TONE

#: How many formats of burst stay bound to a buffer: those among which one link's plans move.
FORMATS_KEPT = 32

Scalar = TypeVar("Scalar", bound=np.generic)


class BlockBuffer(Generic[Scalar]):
    """Room for a value for each coded bit of any burst of up to `symbols` symbols.

    Pages that are never written cost no memory.
    """

    def __init__(self, scalar: type[Scalar], symbols: int) -> None:
        self._memory = np.zeros(symbols * DATA_TONES * max(BITS_PER_TONE.values()), scalar)

    def view(self, rows: int, columns: int) -> NDArray[Scalar]:
        return self._memory[: rows * columns].reshape(rows, columns)
