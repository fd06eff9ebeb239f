"""The six-tap COST 207 channels and their Doppler spectra.

COST 207 ("Digital land mobile radio communications", 1989) defined these for GSM. The taps were
checked against two implementations, IT++ (`COST207_RA6`, `_TU`, `_BU`, `_HT`) and MATLAB's
`stdchan`, which agree.
"""

import math

# The first tap of the rural area is Rician, with amplitudes of 0.91 for the direct path and 0.41
# for the scattered part. It is listed as two entries, as in TDL-D.
_RICE_FACTOR = (0.91 / 0.41) ** 2
_DIRECT_DB = 10 * math.log10(_RICE_FACTOR / (1 + _RICE_FACTOR))
_SCATTERED_DB = 10 * math.log10(1 / (1 + _RICE_FACTOR))

# Each model has its delays in ns, and its mean powers in dB.
COST207 = {
    "COST207-RA": (
        (0, 0, 100, 200, 300, 400, 500),
        (_DIRECT_DB, _SCATTERED_DB, -4, -8, -12, -16, -20),
    ),
    "COST207-TU": ((0, 200, 600, 1600, 2400, 5000), (-3, 0, -2, -6, -8, -10)),
    "COST207-BU": ((0, 400, 1000, 1600, 5000, 6600), (-3, 0, -3, -5, -2, -4)),
    "COST207-HT": ((0, 200, 400, 600, 15000, 17200), (0, -2, -4, -7, -6, -12)),
}

# A spectrum is a sum of Gaussian lobes. Each lobe is (centre, standard deviation, peak in dB),
# where the first two are fractions of the maximum Doppler shift.
Spectrum = tuple[tuple[float, float, float], ...]
_GAUS1: Spectrum = ((-0.8, 0.05, 0), (0.4, 0.1, -10))
_GAUS2: Spectrum = ((0.7, 0.1, 0), (-0.4, 0.15, -15))

# These taps, by index, have a Gaussian spectrum. All others have the classical (Jakes) spectrum.
GAUSSIAN_TAPS: dict[str, dict[int, Spectrum]] = {
    "COST207-TU": {2: _GAUS1, 3: _GAUS1, 4: _GAUS2, 5: _GAUS2},
    "COST207-BU": {2: _GAUS1, 3: _GAUS1, 4: _GAUS2, 5: _GAUS2},
    "COST207-HT": {4: _GAUS2, 5: _GAUS2},
}
