"""zakotfs radio selftest: a radio that receives its own signal through an attenuator."""

import dataclasses
import math
import signal
from typing import Any

import click

from ..coding.mcs import MAX_256QAM_MCS, MAX_MCS
from ..errors import InputError
from ..instruments.selftest import Reading, SelfTest
from ..radio.opening import open_radio
from ..radio.usrp_settings import RadioSettings
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .exiting import holding
from .options import NUMBER
from .radio_options import describe, loop_options


@click.command(short_help="Find the gains to use, on a loopback cable.")
@options.profile_option()
@loop_options
@click.option(
    "--max-tx-gain",
    type=NUMBER,
    metavar="DB",
    help="Highest transmit gain that the test may use.  [default: the radio's highest]",
)
@click.option(
    "--max-mcs",
    type=click.IntRange(0, MAX_256QAM_MCS),
    default=MAX_MCS,
    metavar="N",
    show_default=True,
    help="Highest modulation and coding scheme to try. Those from 29 to 34 are 256-QAM.",
)
@click.option(
    "--low-papr",
    is_flag=True,
    help="Test with low-PAPR bursts, whose mean power is up to 10 dB higher at the same gain.",
)
@options.json_option
def selftest(
    profile: str | None,
    radio: RadioSettings | None,
    max_tx_gain: float | None,
    max_mcs: int,
    low_papr: bool,
    as_json: bool,
) -> None:
    """Find the gains to use, with the transmit port joined to the receive port by a cable.

    The cable needs at least 30 dB of attenuation for a USRP, and 50 dB for any other radio. This
    command transmits. It raises the transmit gain from the lowest, and stops before anything clips.
    --gain and --antenna apply to the receiver.
    """
    if radio is None:
        raise InputError("give --usrp ARGS or --soapy ARGS, and --freq HZ")
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    sending = dataclasses.replace(radio, gain_db=None, antenna=None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with options.logs_to_stderr(), holding(open_radio(link, tx=sending, rx=radio)) as device:
        lowest_db, _ = device.capabilities.tx_gain_range_db
        if max_tx_gain is not None and max_tx_gain < lowest_db:
            raise InputError(f"--max-tx-gain is under this radio's lowest gain of {lowest_db:g} dB")
        click.echo(describe(device.actual["rx"]), err=True)
        test = SelfTest(
            link, device, lambda reading: click.echo(_line(reading), err=True), low_papr, max_mcs
        )
        most_db = math.inf if max_tx_gain is None else max_tx_gain
        result = test.run(device.actual["rx"]["gain_db"], most_db)
    options.print_result(result, _summary(result), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def _line(reading: Reading) -> str:
    quality = f"SNR {reading.snr_db:5.1f} dB, EVM {reading.evm_db:5.1f} dB"
    return (
        f"Gains:    tx {reading.tx_gain_db:4g} dB, rx {reading.rx_gain_db:4g} dB: level "
        f"{reading.level_dbfs:5.1f} dBFS, peak {reading.peak_dbfs:5.1f}, "
        + ("no burst" if math.isnan(reading.evm_db) else quality)
    )


def _summary(result: dict[str, Any]) -> str:
    events = "Events:   {underflows} underflows, {overflows} overflows\n".format(**result)
    if not result["complete"]:
        return f"{events}Cause:    {result['diagnosis']}"
    return events + (
        "Signal:   {level_dbfs:.0f} dBFS, SNR {snr_db:.1f} dB, EVM {evm_db:.1f} dB ({evm:.1%}), "
        "up to MCS {highest_mcs}\n"
        "Use:      tx --gain {tx_gain_db:g}, rx --gain {rx_gain_db:g}"
    ).format(evm=10 ** (result["evm_db"] / 20), **result)
