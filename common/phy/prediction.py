"""Predicts each link's fades from its last few measurements, with no model of the channel.

A Wiener filter predicts each subband's amplitude. Its weights are a least-squares fit of what was
measured to what was known one horizon earlier, over all of a link's subbands. So they allow for the
Doppler, the noise and the gaps as those really are.
"""

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Floats

Doubles = NDArray[np.float64]

_TAPS = 4
#: In calls of `add`: from one fit to the next, and the time constant of the statistics.
_BATCH, _MEMORY = 12, 300
#: Of the amplitudes' variance, added as if it were noise. It keeps the weights small.
_RIDGE = 1e-3
#: Chance lets each tap explain one measurement's variance. So many times that is discounted.
_CAUTION = 2
#: Of a link's usual amplitude. It keeps one wild measurement from spoiling the statistics.
_LOUDEST = 3.0
_LEAST_VARIANCE, _TINY = 1e-9, 1e-30


class FadePredictor:
    """Time is counted in calls of `add`, and it predicts `horizon_samples` of them ahead."""

    def __init__(self, links: int, subbands: int, horizon_samples: int) -> None:
        if horizon_samples < 1:
            raise ValueError(f"the horizon must be at least 1 sample, not {horizon_samples}")
        self._horizon, self._calls = horizon_samples, 0
        #: The last measurements, newest first, and the calls since the newest. NaN until known.
        self._amplitudes = np.full((_TAPS, links, subbands), np.nan)
        self._age = np.zeros(links)
        #: Both as they were after each call of this batch, and of the horizon before it.
        self._past_amplitudes = np.full((horizon_samples + _BATCH, _TAPS, links, subbands), np.nan)
        self._past_ages = np.zeros((horizon_samples + _BATCH, links))

        # Sums over the examples, which fade with time.
        self._examples, self._leads, self._log_levels = np.zeros((3, links))
        self._moments = np.zeros((links, _TAPS + 2, _TAPS + 2))  # Of the taps, the outcome and 1.

        # The fit. It predicts amplitudes over their root mean square.
        self._weights = np.zeros((_TAPS, links, 1))
        self._tap_means = np.zeros((_TAPS, links, 1))
        self._loudest, self._mean = np.ones((2, links, 1))
        self._variance, self._correlation = np.zeros((2, links))
        self._lead = np.ones(links)  # From the newest tap to the outcome, on average.

    def add(self, powers: Floats) -> None:
        """[links, subbands], linear. A row with a NaN was not measured this time."""
        if powers.shape != self._amplitudes.shape[1:]:
            raise ValueError(f"expected {self._amplitudes.shape[1:]} powers, not {powers.shape}")
        is_measured = ((powers >= 0) & (powers < np.inf)).all(axis=1)
        rows = is_measured[:, None]
        np.copyto(self._amplitudes[1:], self._amplitudes[:-1], where=rows)
        np.sqrt(powers, out=self._amplitudes[0], where=rows)
        self._age = np.where(is_measured, 0, self._age + 1)
        place = self._horizon + self._calls % _BATCH
        self._past_amplitudes[place], self._past_ages[place] = self._amplitudes, self._age
        self._calls += 1
        if self._calls % _BATCH == 0:
            self._fit(self._learn())
            for past in (self._past_amplitudes, self._past_ages):
                past[: self._horizon] = past[_BATCH:]

    def offsets_db(self) -> Floats:
        """[links, subbands]: the expected power, over the link's long-term mean on all subbands."""
        taps, trust = np.fmin(self._amplitudes, self._loudest), self._trust()
        change = trust[:, None] * (self._weights * (taps - self._tap_means)).sum(axis=0)
        unexplained = self._variance * (1 - (trust * self._correlation) ** 2)
        power = np.maximum(self._mean + change, 0) ** 2 + unexplained[:, None]
        return np.asarray(10 * np.log10(np.maximum(power, 1e-6)), np.float32)

    def correlation(self) -> Floats:
        """[links]: of the predicted amplitudes with the measured ones. Its square is the share of
        their variance, over time and subbands, that is foreseen."""
        return np.asarray(self._trust() * self._correlation, np.float32)

    def _trust(self) -> Doubles:
        """Under 1 for measurements that are older than those that the fit had. A correlation's
        logarithm falls with the square of the time."""
        excess = ((self._age + self._horizon) / self._lead) ** 2 - 1
        return np.asarray(self._correlation ** np.maximum(excess, 0))

    def _learn(self) -> Doubles:
        """Adds the batch to the sums. Returns each link's usual amplitude, which is their unit."""
        known, outcomes = self._past_amplitudes[:_BATCH], self._past_amplitudes[self._horizon :, :1]
        is_example = (self._past_ages[self._horizon :] == 0) & np.isfinite(known[:, -1, :, 0])
        keep = 1 - _BATCH / _MEMORY

        def add_to(sums: Doubles, values: Doubles | float) -> None:
            sums[:] = keep * sums + np.where(is_example, values, 0).sum(axis=0)

        add_to(self._examples, 1)
        add_to(self._leads, self._past_ages[:_BATCH] + self._horizon)
        add_to(self._log_levels, np.log(outcomes[:, 0].mean(axis=2) + _TINY))
        level = np.exp(self._log_levels / (self._examples + _TINY))
        values = np.fmin(np.concatenate([known, outcomes], axis=1) / level[:, None], _LOUDEST)
        values = np.concatenate([values, np.ones_like(outcomes)], axis=1)
        values *= is_example[:, None, :, None]
        by_link = values.transpose(2, 1, 0, 3).reshape(
            len(level), _TAPS + 2, _BATCH * known.shape[3]
        )
        self._moments = keep * self._moments + by_link @ by_link.transpose(0, 2, 1)
        return np.asarray(level)

    def _fit(self, level: Doubles) -> None:
        moments = self._moments / (self._moments[:, -1:, -1:] + _TINY)
        means = moments[:, -1, :-1]
        covariance = moments[:, :-1, :-1] - means[:, :, None] * means[:, None, :]
        variance = np.maximum(covariance[:, _TAPS, _TAPS], _LEAST_VARIANCE)
        ridge = _RIDGE * covariance.diagonal(axis1=1, axis2=2).mean(axis=1) + _LEAST_VARIANCE
        loaded = covariance[:, :_TAPS, :_TAPS] + ridge[:, None, None] * np.eye(_TAPS)
        with_outcome = covariance[:, :_TAPS, _TAPS:]
        weights = np.linalg.solve(loaded, with_outcome)
        explained = np.clip((weights * with_outcome).sum(axis=(1, 2)) / variance, _TINY, 1)
        # James and Stein's shrinkage, towards knowing nothing.
        spare = np.maximum(self._examples - _TAPS, _TINY)
        chance = _CAUTION * _TAPS * (1 - explained) / spare
        shrinkage = np.maximum(1 - chance / explained, 0)

        rms = np.sqrt(means[:, _TAPS] ** 2 + variance)
        self._weights = (weights[:, :, 0].T * shrinkage / (level * rms))[:, :, None].copy()
        self._tap_means = (means.T[:_TAPS] * level)[:, :, None].copy()
        self._loudest = _LOUDEST * level[:, None]
        self._mean, self._variance = (means[:, _TAPS] / rms)[:, None], variance / rms**2
        self._lead = (self._leads + _TINY) / (self._examples + _TINY)
        self._correlation = shrinkage * np.sqrt(explained)
