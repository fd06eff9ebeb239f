"""The profile: the waveform parameters that a transmitter and its receiver must share."""

import dataclasses
import functools
import math
import re
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..errors import InputError, check_choice, check_integer, check_number
from . import checks, numerology
from .design.advice import working_profile
from .design.model import Grid
from .layout import slot_layout
from .pilots import ENERGY_LIMITS, LEAST_COMB_PILOTS, PATTERNS, PILOTS, SlotFormat

WINDOWS = ("rectangular", "triangular", "hann", "blackman")
# The largest carrier frequency offset is an oscillator error of 20 ppm at 6 GHz. It also covers
# the Doppler shift of a low-orbit satellite at 5 GHz.
MAX_CFO_HZ = 120e3


@dataclass(frozen=True, kw_only=True)
class Profile:
    r"""An immutable, validated set of waveform parameters.

    A frame is a grid of :math:`M` delay bins by :math:`N` Doppler bins, sent as one OFDM symbol of
    :math:`K = MN` subcarriers with spacing :math:`\Delta f`. :math:`M = 1` is plain CP-OFDM, and
    :math:`N = 1` is DFT-spread OFDM. A Zak-OTFS grid must meet the crystallization conditions

    .. math:: M > w, \qquad N \Delta f > 2 \nu_\mathrm{max},

    where :math:`w` is the width of the pilot region, the delay bins that carry no data.

    :param name: The name shown in summaries. It is ignored when profiles are compared.
    :param carriers: The number of subcarriers, :math:`K`.
    :param spacing_hz: The subcarrier spacing, :math:`\Delta f`.
    :param fft_size: The size of the OFDM modulator's FFT.
    :param delay_bins: :math:`M`.
    :param doppler_bins: :math:`N`.
    :param max_delay_s: The longest path delay to design for, :math:`\tau_\mathrm{max}`.
    :param max_doppler_hz: The largest Doppler shift to design for, :math:`\nu_\mathrm{max}`.
    :param pilot: `spread` or `point` for Zak-OTFS, and `dmrs` or `comb` for CP-OFDM.
    :param pilot_energy: The pilots' share of a frame's energy.
    :param pilot_bins: The width :math:`w` for the spread pilot. The default is
        :math:`2 \lceil K \Delta f \, \tau_\mathrm{max} \rceil + 3`.
    :param pilot_spacing: The distance between comb pilots, in subcarriers.
    :param dmrs_symbols: The number of DMRS symbols in a CP-OFDM slot.
    :param dmrs_data: Whether the subcarriers between the DMRS carry data.
    :param window: The transmit window: `rectangular`, `triangular`, `hann` or `blackman`.
    :param window_fraction: The share of the cyclic prefix that the window's edge occupies.
    :param burst_format: 3 makes every transmitter send burst format 3. It becomes 3 by itself if
        formats 1 and 2 cannot have the other parameters.
    :param prefix_samples: The length of the cyclic prefix in format 3. The default is 5G NR's
        prefix if that covers `max_delay_s`, and otherwise the shortest prefix that does.
    :raises InputError: If a value is out of range, if the values contradict each other, or if a
        format-3 profile cannot work at its own limits. The last two give a profile that works.
        A profile for formats 1 and 2 that cannot work at its limits only causes a `UserWarning`.

    >>> from gnuradio import zakotfs
    >>> profile = zakotfs.Profile(delay_bins=24, doppler_bins=2)
    >>> profile.bandwidth_hz, profile.sample_rate_hz
    (720000.0, 1920000.0)
    >>> profile.data_mask.shape
    (14, 24, 2)
    """

    name: str = dataclasses.field(default="custom", compare=False)
    carriers: int = 48
    spacing_hz: float = 15e3
    fft_size: int = 128
    delay_bins: int = 48
    doppler_bins: int = 1
    max_delay_s: float = 2.62e-6
    max_doppler_hz: float = 3e3
    pilot: str = "spread"
    pilot_energy: float = 0.15
    pilot_bins: int | None = None
    pilot_spacing: int = 8
    dmrs_symbols: int = 4
    dmrs_data: bool = False
    window: str = "rectangular"
    window_fraction: float = 0.25
    burst_format: int = 2
    prefix_samples: int | None = None

    def __post_init__(self) -> None:
        self._check_fields()
        is_released = self.prefix_samples is None and numerology.suits_format2(
            self.carriers, self.spacing_hz, self.delay_taps, self.max_doppler_hz
        )
        if not is_released:
            object.__setattr__(self, "burst_format", 3)
        if cause := checks.contradiction(self):
            raise ProfileError(cause, dataclasses.asdict(self))
        self._check_delivery()

    def __str__(self) -> str:
        return self.name

    def replace(self, **changes: Any) -> "Profile":
        """Return a copy with some parameters changed.

        A grid dimension that is not given follows from :math:`MN = K`, and so does `carriers` if
        both dimensions are given. The FFT grows if the carriers no longer fit. Unless `name` is
        given, the copy is named after this profile and the changed parameters.

        >>> from gnuradio import zakotfs
        >>> profile = zakotfs.load_profile("narrow-15k").replace(doppler_bins=2)
        >>> profile.delay_bins, profile.name
        (24, 'narrow-15k doppler_bins=2')
        """
        for key in changes:
            check_choice("profile key", key, (field.name for field in dataclasses.fields(self)))
        given_keys = list(changes)
        carrier_limits = numerology.LEAST_CARRIERS, numerology.MAX_CARRIERS
        if "delay_bins" in changes and "doppler_bins" in changes and "carriers" not in changes:
            changes["carriers"] = math.prod(
                check_integer(key, changes[key], 1, numerology.MAX_CARRIERS)
                for key in ("delay_bins", "doppler_bins")
            )
        carriers = check_integer(
            "carriers", changes.get("carriers", self.carriers), *carrier_limits
        )
        if "fft_size" not in changes and not numerology.fft_fits(carriers, self.fft_size):
            changes["fft_size"] = numerology.smallest_fft(carriers)
        if "delay_bins" not in changes and "doppler_bins" not in changes:
            kept = "delay_bins" if self.is_ofdm else "doppler_bins"
            changes[kept] = getattr(self, kept)
        for given, other in (("delay_bins", "doppler_bins"), ("doppler_bins", "delay_bins")):
            if other not in changes:
                bins = check_integer(given, changes[given], 1, carriers)
                changes[other] = carriers // bins
        copy = dataclasses.replace(self, **changes)
        changed = [key for key in given_keys if getattr(copy, key) != getattr(self, key)]
        if "name" in changes or not changed:
            return copy
        settings = " ".join(format_setting(key, getattr(copy, key)) for key in changed)
        object.__setattr__(copy, "name", f"{self.name} {settings}")
        return copy

    @property
    def sample_rate_hz(self) -> float:
        """The sample rate, which is the FFT size times the subcarrier spacing."""
        return self.fft_size * self.spacing_hz

    @property
    def bandwidth_hz(self) -> float:
        r"""The occupied bandwidth :math:`B = K \Delta f`. SNR refers to the noise in this band."""
        return self.carriers * self.spacing_hz

    @property
    def is_ofdm(self) -> bool:
        """Whether the waveform is plain CP-OFDM, that is :math:`M = 1`."""
        return self.delay_bins == 1

    @functools.cached_property
    def slot_format(self) -> SlotFormat:
        """The grid and the pilots of the slots that this profile sends."""
        name = self.pilot
        if self.is_ofdm and (name == "dmrs" or not PATTERNS[name].is_ofdm):
            name = "dmrs_data" if self.dmrs_data else "dmrs"
        pattern = PATTERNS[name]
        size = getattr(self, pattern.size_key)
        energy = self.pilot_energy if pattern.has_energy else 0
        return SlotFormat(
            self.frames_per_slot, self.delay_bins, self.doppler_bins, name, size, energy
        )

    @property
    def pilots(self) -> Array:
        """The pilot values of a slot, of shape `(F, M, N)`, with zeros at the data and guards."""
        return slot_layout(self.slot_format).pilots.copy()

    @property
    def data_mask(self) -> Array:
        """A boolean array of shape `(F, M, N)`. Data symbols fill its true points in C order."""
        return slot_layout(self.slot_format).is_data.copy()

    @property
    def frames_per_slot(self) -> int:
        """The number of frames in a slot, :math:`F`. It is 14, or 12 with NR's 60 kHz."""
        return len(self.prefix_lengths)

    @functools.cached_property
    def has_nr_prefix(self) -> bool:
        """Whether the cyclic prefixes are 5G NR's. If not, the numerology is a free one."""
        if self.prefix_samples is not None or not numerology.is_nr(self.carriers, self.spacing_hz):
            return False
        shortest = min(numerology.nr_prefixes(self.fft_size, self.spacing_hz))
        return self.burst_format < 3 or self.max_delay_s * self.sample_rate_hz <= shortest

    @functools.cached_property
    def prefix_lengths(self) -> tuple[int, ...]:
        """The cyclic prefix length of each frame of a slot, in samples."""
        if self.has_nr_prefix:
            return numerology.nr_prefixes(self.fft_size, self.spacing_hz)
        prefix = self.prefix_samples or numerology.covering_prefix(
            self.carriers, self.fft_size, self.max_delay_s * self.bandwidth_hz
        )
        return (prefix,) * numerology.FRAMES_PER_SLOT

    @property
    def slot_samples(self) -> int:
        """The length of a slot in samples, including its cyclic prefixes."""
        return self.frames_per_slot * self.fft_size + sum(self.prefix_lengths)

    @property
    def delay_taps(self) -> int:
        r"""The design delay in delay bins, :math:`L = \lceil B \tau_\mathrm{max} \rceil`."""
        return numerology.delay_taps(self.bandwidth_hz, self.max_delay_s)

    @property
    def strip_bins(self) -> int:
        """The width of the pilot region: `pilot_bins` if it is set, or else the paper's 2L + 3."""
        return self.pilot_bins or 2 * self.delay_taps + 3

    @property
    def modelled_grid(self) -> Grid:
        """The parameters from which design/model.py predicts this profile's rate."""
        slot = self.slot_format
        size = slot.size
        energy = slot.energy
        if not energy:
            # A DMRS symbol is a comb on every second carrier, which has at least half the energy.
            size = 2
            energy = 0.5
        prefix_share = sum(self.prefix_lengths) / self.frames_per_slot / self.fft_size
        symbols = self.carriers, self.spacing_hz, prefix_share
        return Grid(*symbols, self.doppler_bins, size, energy, self.has_nr_prefix)

    def _check_fields(self) -> None:
        """Check the type and range of each field, and store its normalised value."""

        def keep(key: str, check: Any, *limits: Any) -> None:
            object.__setattr__(self, key, check(key, getattr(self, key), *limits))

        keep("carriers", check_integer, numerology.LEAST_CARRIERS, numerology.MAX_CARRIERS)
        keep("spacing_hz", check_number, numerology.LEAST_SPACING_HZ, numerology.MAX_SPACING_HZ)
        keep("fft_size", check_integer, numerology.SMALL_FFT, numerology.MAX_FFT)
        keep("delay_bins", check_integer, 1, self.carriers)
        keep("doppler_bins", check_integer, 1, self.carriers)
        keep("max_delay_s", check_number, 0, numerology.MAX_DELAY_S)
        keep("max_doppler_hz", check_number, 0, numerology.MAX_DOPPLER_HZ)
        keep("pilot", check_choice, PILOTS)
        keep("pilot_energy", check_number, *ENERGY_LIMITS)
        if self.pilot_bins is not None:
            keep("pilot_bins", check_integer, 1, self.carriers)
        widest_comb = self.carriers // LEAST_COMB_PILOTS
        if self.pilot != "comb":
            widest_comb = max(widest_comb, Profile.pilot_spacing)
        keep("pilot_spacing", check_integer, 2, widest_comb)
        keep("burst_format", check_integer, 2, 3)
        if self.prefix_samples is not None:
            keep("prefix_samples", check_integer, 1, self.fft_size // 2)
        keep("dmrs_symbols", check_integer, 1, 4)
        keep("window", check_choice, WINDOWS)
        keep("window_fraction", check_number, 0.01, 1)
        if not isinstance(self.dmrs_data, bool):
            raise InputError(f"dmrs_data must be true or false, not {self.dmrs_data!r}")
        if not isinstance(self.name, str) or re.search(r"[\x00-\x1f\x7f-\x9f]", self.name):
            raise InputError(f"name must be one line of text, not {self.name!r}")

    def _check_delivery(self) -> None:
        """Refuse a format-3 profile that cannot work at its own limits, and warn of any other."""
        if self.burst_format < 3 and not checks.is_warning.get():
            return
        cause = checks.shortfall(self)
        if cause and self.burst_format == 3:
            raise ProfileError(cause, dataclasses.asdict(self))
        if cause:
            advised = ProfileError(cause, dataclasses.asdict(self))
            checks.warn(f"this profile may lose packets at its own limits: {advised}")


class ProfileError(InputError):
    """Its arguments are a cause and a profile's keys, and its message adds a profile that works.

    That profile is sought only when the message is read, as a search may try many profiles.
    """

    def __str__(self) -> str:
        cause, keys = self.args
        defaults = {field.name: field.default for field in dataclasses.fields(Profile)}
        return f"{cause}. {working_profile(keys, defaults)}"


def format_setting(key: str, value: Any) -> str:
    """Format a setting as `key=value`, the form that `zakotfs sim --set` accepts."""
    return f"{key}={value:g}" if isinstance(value, float) else f"{key}={str(value).lower()}"
