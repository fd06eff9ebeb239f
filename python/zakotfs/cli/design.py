"""zakotfs design: makes the best profile for a bandwidth, a delay and a Doppler shift."""

import shlex
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, check_number
from ..output import STANDARD_OUTPUT, check_output, replacing
from ..waveform.design import designer
from ..waveform.design.designer import WAVEFORMS, Offer
from ..waveform.design.model import DESIGN_SNR_DB
from ..waveform.design.sample_rates import is_usrp_rate
from ..waveform.profiles import profile_to_mapping, profile_to_yaml
from . import options
from .options import NUMBER, PATH, Choice

_LIGHT_KM_H = 299_792_458 * 3.6


@click.command()
@click.option(
    "--bandwidth",
    type=NUMBER,
    required=True,
    metavar="HZ",
    help="Bandwidth that the signal may occupy, from 50k to 56M.",
)
@click.option(
    "--delay",
    type=NUMBER,
    required=True,
    metavar="S",
    help="Delay of the longest echo after the first path, such as 17.2u.",
)
@click.option("--doppler", type=NUMBER, metavar="HZ", help="Largest Doppler shift of any path.")
@click.option(
    "--speed",
    type=NUMBER,
    metavar="KM/H",
    help="Relative speed in km/h. With --freq, it gives the Doppler shift.",
)
@click.option("--freq", type=NUMBER, metavar="HZ", help="Carrier frequency, for --speed.")
@click.option(
    "--waveform",
    type=Choice(WAVEFORMS),
    help="Design Zak-OTFS (zak) or CP-OFDM (ofdm).  [default: CP-OFDM if its rate is over 5% "
    "higher, and otherwise Zak-OTFS]",
)
@click.option("--out", type=PATH, help="Save the profile in this YAML file; - is standard output.")
@options.json_option
def command(
    bandwidth: float,
    delay: float,
    doppler: float | None,
    speed: float | None,
    freq: float | None,
    waveform: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Design a profile for a channel's delay and Doppler.

    It designs both Zak-OTFS and CP-OFDM, and prints their grids, overheads and expected rates.
    Give the saved file to other commands as --profile, and receive with --receiver turbo.
    """
    doppler_hz = _doppler_hz(doppler, speed, freq)
    options.claim_standard_output(out)
    if out:
        check_output(out)
    offers, refusals = designer.design_both(bandwidth, delay, doppler_hz)
    if waveform in refusals or not offers:
        raise InputError(refusals[waveform or "zak"])
    recommended = designer.recommend(offers)
    chosen = waveform or recommended
    if out:
        with replacing(out) as file:
            file.write(profile_to_yaml(offers[chosen].profile).encode())
    result = {
        "bandwidth_hz": bandwidth,
        "max_delay_s": delay,
        "max_doppler_hz": doppler_hz,
        "snr_db": DESIGN_SNR_DB,
        "recommended": recommended,
        "waveform": chosen,
        "file": str(out) if out else None,
        **{name: _as_json(offer) for name, offer in offers.items()},
        **{name: {"refusal": reason} for name, reason in refusals.items()},
    }
    lines = [
        f"Channel:  echoes up to {delay * 1e6:g} us, Doppler up to {doppler_hz:g} Hz",
        "",
        *_table(offers),
        "",
        f"Rates:    for --receiver turbo at {DESIGN_SNR_DB:g} dB, three fading clusters at these "
        f"limits, and bursts of {offers[chosen].burst_bytes:,} bytes",
        *(f"Refused:  {reason}" for reason in refusals.values()),
        f"Choice:   {_verdict(offers, recommended)}",
    ]
    if not is_usrp_rate(offers[chosen].profile.sample_rate_hz):
        lines.append(
            "Radios:   no good design has a sample rate that every USRP can make; this one needs "
            "a master clock that is a multiple of its rate, or --soapy"
        )
    if out and out != STANDARD_OUTPUT:
        lines.append(f"Saved:    {WAVEFORMS[chosen]}; use it with --profile {_as_argument(out)}")
    options.print_result(result, "\n".join(lines), as_json)


def _doppler_hz(doppler: float | None, speed: float | None, freq: float | None) -> float:
    if doppler is not None and speed is None and freq is None:
        return doppler
    if doppler is None and speed is not None and freq is not None:
        check_number("--speed", speed, 0, 1e5)
        check_number("--freq", freq, 1, 1e12)
        return round(speed / _LIGHT_KM_H * freq, 1)
    raise InputError("give either --doppler HZ, or --speed KM/H and --freq HZ")


def _as_argument(path: Path) -> str:
    """Quotes a path for a shell, and keeps it from being read as a built-in profile's name."""
    return shlex.quote(str(path) if path.suffix or len(path.parts) > 1 else f"./{path}")


def _as_json(offer: Offer) -> dict[str, Any]:
    profile = offer.profile
    return offer._asdict() | {
        "profile": profile_to_mapping(profile),
        "bandwidth_hz": profile.bandwidth_hz,
        "sample_rate_hz": profile.sample_rate_hz,
        "bits_per_s": offer.bits_per_s,
    }


def _table(offers: dict[str, Offer]) -> list[str]:
    """Returns a table with a column for each waveform."""
    columns = [_column(WAVEFORMS[name], offer) for name, offer in offers.items()]
    return [
        (f"{label:<21}" + "".join(f"{column[label]:<30}" for column in columns)).rstrip()
        for label in columns[0]
    ]


def _column(title: str, offer: Offer) -> dict[str, str]:
    profile = offer.profile
    if profile.is_ofdm:
        pilots = f"1 carrier in {profile.pilot_spacing}"
    else:
        pilots = f"{profile.strip_bins} delay bins"
    prefix_us = 1e6 * min(profile.prefix_lengths) / profile.sample_rate_hz
    return {
        "": title,
        "Grid, M x N": f"{profile.delay_bins} x {profile.doppler_bins}",
        "Spacing": f"{profile.spacing_hz / 1e3:g} kHz",
        "Bandwidth": f"{profile.bandwidth_hz / 1e3:g} kHz",
        "Sample rate": f"{profile.sample_rate_hz / 1e6:.8g} MS/s",
        "Burst format": str(profile.burst_format),
        "Cyclic prefix": f"{prefix_us:.1f} us, {offer.prefix_share:.0%} of the time",
        "Pilots": f"{pilots}, {offer.pilot_share:.0%} of points",
        "Pilot energy": f"{profile.pilot_energy:.0%}",
        "Preamble and header": f"{offer.header_share:.0%} of a burst",
        "Expected MCS": str(offer.mcs),
        "Expected rate": f"{offer.bits_per_s_hz:.2f} b/s/Hz, {offer.bits_per_s / 1e6:.3g} Mb/s",
    }


def _verdict(offers: dict[str, Offer], recommended: str) -> str:
    name = WAVEFORMS[recommended]
    others = [offer for key, offer in offers.items() if key != recommended]
    if not others:
        return f"{name}, as the other waveform cannot work here"
    lead = offers[recommended].bits_per_s / others[0].bits_per_s - 1
    if lead < designer.TIE:
        return f"{name}, for its lower PAPR, as the rates are within {designer.TIE:.0%}"
    return f"{name}, whose rate is {lead:.0%} higher"
