"""Opens the radio that a command's options describe. This is where a back end is chosen."""

from ..errors import InputError
from ..waveform.profile import Profile
from .interface import Radio
from .soapy_models import check_binding
from .usrp_settings import RadioSettings, check_rate


def open_radio(
    profile: Profile, *, tx: RadioSettings | None = None, rx: RadioSettings | None = None
) -> Radio:
    """Opens a radio at the profile's sample rate, for one direction or for both.

    `rx.channels` is the number of receive antennas. Raises InputError if the radio cannot be
    opened, or cannot take the settings or the rate.
    """
    radio = _open(profile.sample_rate_hz, profile.bandwidth_hz, tx, rx, profile)
    try:
        for actual in radio.actual.values():
            check_rate(actual["rate_hz"], profile.sample_rate_hz)
    except InputError:
        radio.close()
        raise
    return radio


def open_at_nearest_rate(
    rate_hz: float,
    band_hz: float,
    *,
    tx: RadioSettings | None = None,
    rx: RadioSettings | None = None,
) -> Radio:
    """Opens a radio at the nearest rate that it has, for a signal that is `band_hz` wide."""
    return _open(rate_hz, band_hz, tx, rx)


def _open(
    rate_hz: float,
    band_hz: float,
    tx: RadioSettings | None,
    rx: RadioSettings | None,
    profile: Profile | None = None,
) -> Radio:
    if any(settings and settings.is_soapy for settings in (tx, rx)):
        check_binding()
        from .soapy_radio import SoapyRadio

        return SoapyRadio(rate_hz, band_hz, tx, rx, profile)
    # Importing UHD takes time and needs its package, so only a command that uses a USRP does it.
    from .usrp_radio import UsrpRadio

    return UsrpRadio(rate_hz, band_hz, tx, rx)
