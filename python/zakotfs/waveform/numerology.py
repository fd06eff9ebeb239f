"""Subcarrier spacings, FFT sizes and cyclic prefixes.

Burst formats 1 and 2 have the numerologies of 5G NR, whose cyclic prefix is a fixed share of the
symbol. Burst format 3 adds a free numerology: any spacing, and a prefix of any length.
"""

import math

LEAST_SPACING_HZ = 1e3
MAX_SPACING_HZ = 240e3
LEAST_CARRIERS = 12
MAX_CARRIERS = 3300
# This is the only FFT size that need not be a multiple of FFT_STEP.
SMALL_FFT = 64
FFT_STEP = 128
MAX_FFT = 4096
FRAMES_PER_SLOT = 14
# The carriers may fill this share of the FFT. The rest is the transition band of a radio's filters.
MOST_FILL = 0.85
# With an NR numerology the preamble is one symbol long, and needs this many carriers to be found.
_LEAST_NR_CARRIERS = 24
# A prefix is longer than the design delay by this many delay bins. That leaves room for the error
# of the synchroniser's timing, and for the main lobes of the first and the last path.
_SPARE_BINS = 1.5
MAX_DELAY_S = 1e-3
# The tables of the estimator for formats 1 and 2 grow with the square of the number of delay taps.
_FORMAT2_DELAY_TAPS = 96
# In format 3 the estimator's work for each slot grows with the cube of that number.
MAX_DELAY_TAPS = 384
# The basis expansion of the channel (timing.py) needs about four terms for each subcarrier spacing
# of Doppler shift, and each term costs the equalizer two FFTs in every step.
_FORMAT2_DOPPLER_SPACINGS = 2.0
MAX_DOPPLER_SPACINGS = 8.0
MAX_DOPPLER_HZ = MAX_DOPPLER_SPACINGS * MAX_SPACING_HZ
# Beyond this Doppler shift, in subcarrier spacings, the inter-carrier interference of Jakes fading
# is within 10 dB of the signal, which is too much for a one-tap equalizer to read the header.
FAST_DOPPLER_SPACINGS = 0.25


def is_nr(carriers: int, spacing_hz: float) -> bool:
    """Return whether burst formats 1 and 2 define a prefix for these carriers."""
    return carriers >= _LEAST_NR_CARRIERS and (spacing_hz <= 15e3 or spacing_hz in (30e3, 60e3))


def delay_taps(bandwidth_hz: float, delay_s: float) -> int:
    """Return a delay in whole delay bins of 1 / bandwidth, rounded up."""
    return math.ceil(bandwidth_hz * delay_s - 1e-9)


def suits_format2(carriers: int, spacing_hz: float, taps: int, doppler_hz: float) -> bool:
    """Return whether burst formats 1 and 2 can have these carriers and these design limits."""
    # Their header has a pilot on every third carrier, which resolves K / 3 delay taps.
    most_taps = min(_FORMAT2_DELAY_TAPS, (carriers // 3 - 3) * 4 // 5)
    return (
        is_nr(carriers, spacing_hz)
        and taps <= most_taps
        and doppler_hz <= _FORMAT2_DOPPLER_SPACINGS * spacing_hz
    )


def nr_prefixes(fft_size: int, spacing_hz: float) -> tuple[int, ...]:
    """Return the cyclic prefix of each frame of a slot, in samples (TS 38.211 5.3.1).

    A spacing of 60 kHz uses the extended prefix. Spacings below 15 kHz use the same numbers of
    samples as 15 kHz. With an FFT of size 64, NR's prefix of 4.5 samples is rounded up to 5.
    """
    if spacing_hz == 60e3:
        return (fft_size // 4,) * 12
    if fft_size == SMALL_FFT:
        return (5,) * FRAMES_PER_SLOT
    # NR lengthens the first prefix of every half millisecond, which holds 7 * 2^mu symbols.
    scale = math.ceil(spacing_hz / 15e3)
    normal = fft_size * 9 // 128
    longer = normal + fft_size * scale // 128
    return tuple(longer if frame % (7 * scale) == 0 else normal for frame in range(FRAMES_PER_SLOT))


def covering_prefix(carriers: int, fft_size: int, delay_bins: float) -> int:
    """Return the shortest prefix, in samples, for a design delay of so many delay bins."""
    return math.ceil((delay_bins + _SPARE_BINS) * fft_size / carriers - 1e-9)


def fft_fits(carriers: int, fft_size: int) -> bool:
    """Return whether `fft_size` is a valid size with room for the carriers."""
    is_valid = fft_size == SMALL_FFT or fft_size % FFT_STEP == 0
    return is_valid and carriers <= MOST_FILL * fft_size


def smallest_fft(carriers: int) -> int:
    """Return the smallest multiple of FFT_STEP that has room for the carriers."""
    return FFT_STEP * math.ceil(carriers / MOST_FILL / FFT_STEP)
