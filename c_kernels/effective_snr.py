"""Effective SNRs of many moments at once. src/api/effective_snr.h describes each kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Floats, kernels, lib, pointer

Doubles = NDArray[np.float64]


def by_error_events(snrs: Floats, betas: Doubles) -> Doubles:
    model = pointer(betas, np.float64, (len(betas),)), len(betas)
    return _summarise(kernels.summarise_by_error_events, snrs, len(betas), model)


def by_information(snrs: Floats, information: Doubles, lowest_db: float) -> Doubles:
    orders, points = information.shape
    if points < 2:
        raise ValueError("a curve of information needs two points")
    model = pointer(information, np.float64, information.shape), orders, points, lowest_db
    return _summarise(kernels.summarise_by_information, snrs, orders, model)


def _summarise(kernel: Any, snrs: Floats, orders: int, model: tuple[Any, ...]) -> Doubles:
    moments, senders, tones = snrs.shape
    if senders not in (1, 2) or not 0 < tones <= lib.MAX_SUMMARISED_TONES:
        raise ValueError(f"cannot summarise {tones} tones of {senders} senders")
    rows = np.empty((moments, orders + 2))
    out = pointer(rows, np.float64, rows.shape, out=True)
    kernel(pointer(snrs, np.float32, snrs.shape), moments, senders, tones, *model, out)
    return rows
