"""Chooses the kernels' instruction set, and checks every array before C sees its address."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._compiled import ffi as ffi
from c_kernels._compiled import lib as lib

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float32]
Samples = NDArray[np.complex64]
#: A kernel bound to its arrays, which works on the listed blocks of a burst.
OnBlocks = Callable[[list[int]], object]

OVERRIDE = "PNCB_KERNELS"
#: The variants that were built, and that this processor can run.
AVAILABLE = tuple(
    variant
    for variant in ("portable", "avx2", "avx512")[: lib.cpu_level_portable() + 1]
    if hasattr(lib, f"cpu_level_{variant}")
)

_C_TYPES: dict[type, tuple[np.dtype[Any], Any]] = {
    scalar: (np.dtype(scalar), ffi.typeof(f"{name}[]"))
    for scalar, name in [
        (np.uint8, "uint8_t"),
        (np.int8, "int8_t"),
        (np.int16, "int16_t"),
        (np.int32, "int32_t"),
        (np.uint32, "uint32_t"),
        (np.uint64, "uint64_t"),
        (np.float32, "float"),
        (np.float64, "double"),
        (np.complex64, "float"),
    ]
}


class Kernels:
    """The C functions of one variant, by the names in src/api."""

    def __init__(self, variant: str) -> None:
        self.select(variant)

    def select(self, variant: str) -> None:
        vars(self).clear()
        self.variant = variant

    def check(self) -> None:
        """Raise ValueError unless this processor can run the selected variant."""
        if self.variant not in AVAILABLE:
            raise ValueError(
                f"{OVERRIDE}={self.variant} cannot run here; choose from {', '.join(AVAILABLE)}"
            )

    def __getattr__(self, name: str) -> Any:
        self.check()
        function = vars(self)[name] = getattr(lib, f"{name}_{self.variant}")
        return function


kernels = Kernels(os.environ.get(OVERRIDE) or AVAILABLE[-1])


def pointer(
    array: NDArray[Any], scalar: type[np.generic], shape: tuple[int, ...], *, out: bool = False
) -> Any:
    """The array's address, provided that it is exactly what the kernel will take it for."""
    dtype, c_type = _C_TYPES[scalar]
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        raise TypeError(f"expected a {dtype} array, got {getattr(array, 'dtype', type(array))}")
    if array.shape != shape:
        raise ValueError(f"expected shape {shape}, got {array.shape}")
    flags = array.flags
    if not (flags.c_contiguous and flags.aligned):
        raise ValueError("expected a contiguous, aligned array")
    return ffi.from_buffer(c_type, array, out)
