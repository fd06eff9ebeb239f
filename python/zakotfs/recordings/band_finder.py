"""Finds where a signal of known bandwidth may lie in a spectrum, by edge detection.

Let L[t, k] be the level in dB of bin k, in the t-th average of a few spectra. With w bins on each
side of an edge, the step at bin k is

    D[t, k] = mean(L[t, k : k + w]) - mean(L[t, k - w : k]).

A band of 2h bins around bin c shows as a rise D[t, c - h] together with a fall -D[t, c + h]. The
score of c is its best over t, so one short burst is enough.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from ..arrays import Array, power

# Bins are at most this wide. The synchroniser tolerates an error of a dozen of them.
_BIN_HZ = 10e3
_MIN_BINS = 1 << 7
_MAX_BINS = 1 << 17
# This many consecutive spectra last about 3 ms, which is shorter than most bursts.
_AVERAGED = 24
# Each side of an edge is averaged over this share of the band, and over at least this many bins.
_EDGE_SHARE = 1 / 16
_LEAST_EDGE_BINS = 6
# In noise alone a step has a standard deviation of about 0.55 dB. Both edges must exceed nearly
# three times that. Beside a stronger signal only one edge shows, and it must then be much higher.
_BOTH_EDGES_DB = 1.5
_ONE_EDGE_DB = 6
# The Blackman window makes a tone 5 bins wide, so a median over 11 bins removes it.
_MEDIAN_BINS = 11
_MOST_PLACES = 3


class BandFinder:
    """Holds the spectra of `(n,)` samples, so that several bandwidths can be sought in them."""

    def __init__(self, samples: Array, rate_hz: float) -> None:
        bins = min(max(2 ** math.ceil(math.log2(rate_hz / _BIN_HZ)), _MIN_BINS), _MAX_BINS)
        self._bins = bins
        self._bin_hz = rate_hz / bins
        rows = -(-len(samples) // (bins * _AVERAGED))
        padded = np.pad(samples, (0, rows * _AVERAGED * bins - len(samples)))
        shaped = padded.reshape(rows, _AVERAGED, bins) * np.blackman(bins).astype(np.float32)
        spectra = power(scipy.fft.fft(shaped / (np.abs(samples).max() + 1e-30))).mean(axis=1)
        # The last row is the average of the whole window, which shows weak continuous signals.
        spectra = np.vstack([spectra, spectra.mean(axis=0)])
        levels_db = 10 * np.log10(spectra + 1e-9 * spectra.max() + 1e-30)
        self._levels_db = scipy.ndimage.median_filter(levels_db, (1, _MEDIAN_BINS), mode="wrap")

    def __call__(self, bandwidth_hz: float) -> list[tuple[float, float]]:
        """Returns the most likely places, each as its score and its centre frequency in Hz."""
        half = round(bandwidth_hz / self._bin_hz / 2)
        reach = max(round(2 * half * _EDGE_SHARE), _LEAST_EDGE_BINS) // 2
        means = scipy.ndimage.uniform_filter1d(self._levels_db, 2 * reach + 1, mode="wrap")
        step = np.roll(means, -reach, axis=1) - np.roll(means, reach, axis=1)
        rise = np.roll(step, half, axis=1)
        fall = -np.roll(step, -half, axis=1)
        weaker = np.minimum(rise, fall)
        stronger = np.maximum(rise, fall)
        shows = (weaker > _BOTH_EDGES_DB) | (stronger > _ONE_EDGE_DB)
        # The logarithm ranks two fair edges above one very high edge.
        scores = np.where(shows, np.maximum(weaker, 0) + np.log(stronger.clip(1)), 0).max(axis=0)
        places: list[tuple[float, float]] = []
        while len(places) < _MOST_PLACES and scores.max() > 0:
            best = int(scores.argmax())
            centre = (best + self._bins // 2) % self._bins - self._bins // 2
            places.append((float(scores[best]), centre * self._bin_hz))
            scores[np.arange(best - reach, best + reach + 1) % self._bins] = 0
        return places
