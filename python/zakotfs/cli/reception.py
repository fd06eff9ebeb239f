"""Prints the result of a file's reception, for `rx` and `loopback`."""

from typing import Any

from ..receive.findings import describe
from ..receive.pacing import describe_shedding
from ..receive.statistics import ANTENNA_SNRS
from .options import print_result

# This many missing ranges fill about two lines of a terminal.
_RANGES_SHOWN = 12


def finish_with(result: dict[str, Any], notes: list[str], as_json: bool) -> None:
    """Prints the result after `notes`, and exits with status 1 if data is missing."""
    print_result(result, "\n".join([*notes, *summary_lines(result)]), as_json)
    if not result["complete"]:
        raise SystemExit(1)


def summary_lines(result: dict[str, Any]) -> list[str]:
    """Returns the summary. Its last line says that the file is intact, or why it is not."""
    lines = [
        "Bursts:   {bursts_detected:,} detected, {headers_failed:,} headers failed, "
        "{packets_ok:,} packets good, {packets_failed:,} failed".format(**result)
    ]
    if result["packets_ok"]:
        lines.append(
            "Signal:   SNR {snr_db:.1f} dB, offset {cfo_hz:.0f} Hz, "
            "Doppler spread {doppler_spread_hz:.0f} Hz".format(**result)
        )
        if ANTENNA_SNRS[0] in result:
            lines.append(
                "Antennas: SNR {:.1f} and {:.1f} dB".format(*map(result.get, ANTENNA_SNRS))
            )
    lines += [f"Found:    {line}" for line in describe(result["findings"])]
    if result["advice"]:
        lines.append(f"Advice:   {result['advice']}")
        lines.append("          Then send with --profile channel.yml, and receive with")
        lines.append("          --profile channel.yml --receiver turbo")
    shed = describe_shedding(result)
    if shed:
        lines.append(f"Behind:   {shed}")
    if result["bytes_repaired"]:
        lines.append(f"Repaired: {result['bytes_repaired']:,} bytes")
    if result["clipped_samples"]:
        lines.append(f"Clipped:  {result['clipped_samples']:,} samples")
    if result["other_files"] or result["other_packets"]:
        lines.append(
            "Ignored:  {other_files:,} other files, {other_packets:,} other packets".format(
                **result
            )
        )
    saved = f", in {result['file']}" if result["file"] else ""
    if result["complete"]:
        return [*lines, f"Received: all {result['file_bytes']:,} bytes intact{saved}"]
    if result["file_bytes"] is None:
        return [*lines, "Received: nothing", f"Cause:    {result['diagnosis']}"]
    lines.append("Received: {bytes_received:,} of {file_bytes:,} bytes".format(**result) + saved)
    gaps = result["missing"]
    if gaps:
        shown = ", ".join(f"{start}-{end - 1}" for start, end in gaps[:_RANGES_SHOWN])
        more = len(gaps) - _RANGES_SHOWN
        rest = f" and {more:,} more ranges, which --json lists" if more > 0 else ""
        lines.append(f"Missing:  bytes {shown}{rest}")
    return [*lines, f"Cause:    {result['diagnosis']}"]
