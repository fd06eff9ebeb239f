"""zakotfs radio selftest: one USRP on an attenuated cable to itself."""

import math
import signal
from typing import Any

import click

from ..errors import InputError
from ..instruments.selftest import Reading, SelfTest
from ..radio.usrp_settings import RadioSettings, radio_failure
from ..waveform.profiles import DEFAULT_PROFILE, load_profile
from . import options
from .exiting import abandon
from .options import NUMBER
from .radio_options import describe, radio_options


@click.command()
@options.profile_option()
@radio_options
@click.option("--max-tx-gain", type=NUMBER, metavar="DB", help="[default: the radio's highest]")
@options.json_option
def selftest(
    profile: str | None, radio: RadioSettings | None, max_tx_gain: float | None, as_json: bool
) -> None:
    """Find the gains to use, with TX/RX joined to RX2 through at least 30 dB of attenuation.

    This transmits. It raises the gain from the lowest, and stops before anything clips. --gain and
    --antenna are the receiver's.
    """
    if radio is None:
        raise InputError("give --usrp ARGS --freq HZ")
    link = load_profile(DEFAULT_PROFILE if profile is None else profile)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with options.logs_to_stderr():
        from ..radio.usrp_loop import UsrpLoop

        loop = UsrpLoop(radio, link)
        abandon(loop)  # its threads may be in the driver when the command ends
        low_db, high_db = loop.tx_range
        if max_tx_gain is not None and max_tx_gain < low_db:
            raise InputError(f"--max-tx-gain is under this radio's lowest gain of {low_db:g} dB")
        tx_range = low_db, high_db if max_tx_gain is None else min(high_db, max_tx_gain)
        click.echo(describe(loop.actual), err=True)
        test = SelfTest(link, loop, lambda reading: click.echo(_line(reading), err=True))
        best = mcs = None
        try:
            best = test.find_gains(tx_range, loop.rx_range, loop.actual["gain_db"])
            mcs = test.highest_mcs(best) if best else None
            cause = None if mcs is not None else _diagnose(test, best)
            loop.close()
        except RuntimeError as error:
            cause = radio_failure(error)
    result: dict[str, Any] = dict.fromkeys(Reading._fields) | (best._asdict() if best else {})
    result |= {
        "profile": link.name,
        "highest_mcs": mcs,
        "underflows": test.underflows,
        "overflows": test.overflows,
        "readings": [reading._asdict() for reading in test.readings],
        "complete": cause is None,
        "diagnosis": cause,
    }
    lines = [f"Events:   {test.underflows} underflows, {test.overflows} overflows"]
    if best and not cause:
        lines += [
            f"Signal:   {best.level_dbfs:.0f} dBFS, SNR {best.snr_db:.1f} dB, EVM "
            f"{best.evm_db:.1f} dB ({10 ** (best.evm_db / 20):.1%}), up to MCS {mcs}",
            f"Use:      tx --gain {best.tx_gain_db:g}, rx --gain {best.rx_gain_db:g}",
        ]
    options.print_result(result, "\n".join(lines + [f"Cause:    {cause}"] * bool(cause)), as_json)
    if cause:
        raise SystemExit(1)


def _line(reading: Reading) -> str:
    quality = f"SNR {reading.snr_db:5.1f} dB, EVM {reading.evm_db:5.1f} dB"
    return (
        f"Gains:    tx {reading.tx_gain_db:4g} dB, rx {reading.rx_gain_db:4g} dB: level "
        f"{reading.level_dbfs:5.1f} dBFS, peak {reading.peak_dbfs:5.1f}, "
        + ("no burst" if math.isnan(reading.evm_db) else quality)
    )


def _diagnose(test: SelfTest, best: Reading | None) -> str:
    last = test.readings[-1]
    if test.underflows + test.overflows >= len(test.readings):
        return "this computer does not keep up with the radio; try a narrower profile"
    if best:
        return f"bursts are heard, but at an EVM of {best.evm_db:.0f} dB no MCS works"
    if last.is_loud:
        return "clipping at the lowest gains; add attenuation"
    return (
        f"no signal up to a transmit gain of {last.tx_gain_db:g} dB; check the cable and its "
        "ports, or use less attenuation"
    )
