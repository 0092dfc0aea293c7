"""Follows the fades of the links into a node: the UEs' by their probes, and the base station's by
its beacon. A link fades alike in both directions."""

import numpy as np

from c_kernels.native import Floats, Samples
from common.config.schema import BASESTATION
from common.mac.beacon import FRAME_NUMBERS
from common.mac.channel_reports import in_steps
from common.mac.layout import Layout
from common.phy.clock import FrameClock
from common.phy.prediction import FadePredictor
from common.phy.probes import ProbeTones

#: After so many frames without a measurement, what was learned is stale.
_FORGETTING_FRAMES = 50


class FadeWatch:
    def __init__(self, layout: Layout, clock: FrameClock, ues: list[str]) -> None:
        self._layout, self._clock = layout, clock
        self._rows = {name: row for row, name in enumerate([BASESTATION, *ues])}
        self._probes = ProbeTones(layout.numerology, len(ues), layout.subbands)
        self._powers = np.empty((len(self._rows), layout.subbands), np.float32)
        self._frame: int | None = None
        self._offsets: list[list[int]] = [[0] * layout.subbands] * len(self._rows)

    def hear(self, samples: Samples, beacon_snrs: Floats | None) -> None:
        """In a frame's head. The beacon's SNRs are [moments, data tones], if it was read."""
        layout, clock, powers = self._layout, self._clock, self._powers
        missed = None if self._frame is None else clock.frame - self._frame - 1
        powers[:] = np.nan
        if missed is None or not 0 <= missed < _FORGETTING_FRAMES:
            self._predictor = FadePredictor(len(powers), layout.subbands, layout.csi_age_frames)
            missed = 0
        for _ in range(missed):
            self._predictor.add(powers)
        self._frame, frame = clock.frame, clock.frame % FRAME_NUMBERS
        powers[1:] = self._probes.read(samples, layout.probe_start, frame, clock.frequency)
        if beacon_snrs is not None:
            powers[0] = beacon_snrs[0].reshape(layout.subbands, -1).sum(axis=1)
        self._predictor.add(powers)
        self._offsets = in_steps(self._predictor.offsets_db()).tolist()

    def offsets(self, name: str) -> list[int]:
        """For each subband, as in a channel report."""
        return self._offsets[self._rows[name]]

    def correlations(self) -> dict[str, float]:
        """From 0 to 1: how well each link's fades are foreseen. Those that aren't are left out."""
        if self._frame is None or self._clock.frame - self._frame > _FORGETTING_FRAMES:
            return {}
        each = zip(self._rows, self._predictor.correlation().round(2).tolist(), strict=True)
        return {name: min(correlation, 1.0) for name, correlation in each if correlation > 0}
