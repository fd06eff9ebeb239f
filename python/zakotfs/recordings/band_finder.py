"""Finds where in a spectrum a signal of a known bandwidth may lie, by its two edges."""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from ..arrays import Array, power

_BIN_HZ = 10e3  # at most; the synchroniser takes an error of many such bins
_MAX_BINS = 1 << 17
_AVERAGED = 24  # spectra in a row: about 3 ms, which is shorter than most bursts
_EDGE_SHARE, _LEAST_EDGE_BINS = 1 / 16, 6  # on each side of an edge
# In noise a step has a deviation of 0.55 dB. Beside a stronger signal only one edge shows.
_BOTH_EDGES_DB, _ONE_EDGE_DB = 1.5, 6
_MOST = 3


class BandFinder:
    def __init__(self, samples: Array, rate_hz: float) -> None:
        self._bins = bins = min(2 ** max(math.ceil(math.log2(rate_hz / _BIN_HZ)), 7), _MAX_BINS)
        self._bin_hz = rate_hz / bins
        rows = -(-len(samples) // (bins * _AVERAGED))
        padded = np.pad(samples, (0, rows * _AVERAGED * bins - len(samples)))
        shaped = padded.reshape(rows, _AVERAGED, bins) * np.blackman(bins).astype(np.float32)
        spectra = power(scipy.fft.fft(shaped / (np.abs(samples).max() + 1e-30))).mean(axis=1)
        spectra = np.vstack([spectra, spectra.mean(axis=0)])
        levels_db = 10 * np.log10(spectra + 1e-9 * spectra.max() + 1e-30)
        # Without tones, which the window makes 5 bins wide
        self._levels_db = scipy.ndimage.median_filter(levels_db, (1, 11), mode="wrap")

    def __call__(self, bandwidth_hz: float) -> list[tuple[float, float]]:
        """The likeliest few places, each as a score and its centre in Hz."""
        half = round(bandwidth_hz / self._bin_hz / 2)
        reach = max(round(2 * half * _EDGE_SHARE), _LEAST_EDGE_BINS) // 2
        means = scipy.ndimage.uniform_filter1d(self._levels_db, 2 * reach + 1, mode="wrap")
        step = np.roll(means, -reach, axis=1) - np.roll(means, reach, axis=1)
        rise, fall = np.roll(step, half, axis=1), -np.roll(step, -half, axis=1)
        weaker, stronger = np.minimum(rise, fall), np.maximum(rise, fall)
        shows = (weaker > _BOTH_EDGES_DB) | (stronger > _ONE_EDGE_DB)
        scores = np.where(shows, np.maximum(weaker, 0) + np.log(stronger.clip(1)), 0).max(axis=0)
        places: list[tuple[float, float]] = []
        while len(places) < _MOST and scores[best := int(scores.argmax())] > 0:
            centre = (best + self._bins // 2) % self._bins - self._bins // 2
            places.append((float(scores[best]), centre * self._bin_hz))
            scores[np.arange(best - reach, best + reach + 1) % self._bins] = 0
        return places
