"""Pings cross a `link` between two modelled full-duplex radios that have no timestamps.

    scripts/python tests/soak_untimed_radios.py --seconds 600

The radios' oscillators are 40 ppm apart, and each has a transmit queue of several seconds. If
either station let that queue fill, the round trip would grow by 24 ms in ten minutes.
"""

import argparse
import contextlib
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import LIMIT_S, ZAKOTFS, execute, wait_until
from soapy_bench import SoapyBench, build_stand_ins

PPM = 20, -20
FREQUENCIES = "905M", "925M"
PING_INTERVAL_S = 0.2
QUEUED_BUFFERS = 256


def round_trips_ms(folder, seconds, pace):
    """Returns the number of pings, and the round trip of each that was answered, by its number."""
    bench = SoapyBench(build_stand_ins(folder), folder)
    statuses = [folder / "1.json", folder / "2.json"]
    count = round(seconds / PING_INTERVAL_S)
    with contextlib.ExitStack() as stack:
        stations = []
        for n, status in enumerate(statuses, 1):
            radio = bench.untimed(n, 3 - n, ppm=PPM[n - 1], buffers=QUEUED_BUFFERS, pace=pace)
            tuning = "--tx-freq", FREQUENCIES[n - 1], "--rx-freq", FREQUENCIES[2 - n]
            flags = "--tun", "zak0", "--open", "--address", f"10.0.0.{n}/24", "--soapy", radio
            command = *bench.prefix(), *ZAKOTFS, "link", *flags, *tuning, "--status", status
            station = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
            stack.callback(station.wait, LIMIT_S)
            stack.callback(station.kill)
            stations.append(station)
        wait_until(lambda: all(s.exists() and '"up"' in s.read_text() for s in statuses), *stations)
        enter = "nsenter", "--preserve-credentials", "-U", "-n", "-t", stations[0].pid
        ping = "env", "LC_ALL=C", "ping", "-c", count, "-i", PING_INTERVAL_S / pace, "-s", 1000
        done = execute([*enter, *ping, "10.0.0.2"], limit_s=1.2 * seconds / pace + LIMIT_S)
    replies = re.findall(r"seq=(\d+) .*time=([\d.]+) ms", done.stdout)
    return count, {int(number): float(ms) * pace for number, ms in replies}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600, help="The time to ping for.")
    parser.add_argument("--pace", type=float, default=1, help="The speed of the radios' clocks.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        count, times_ms = round_trips_ms(Path(folder), options.seconds, options.pace)
    tenths = [
        [ms for number, ms in times_ms.items() if (number - 1) * 10 // count == tenth]
        for tenth in range(10)
    ]
    medians_ms = [statistics.median(each or [float("inf")]) for each in tenths]
    print(f"{len(times_ms):,} of {count:,} pings were answered.")
    print("Median round trip in each tenth, in ms:", *(f"{ms:.0f}" for ms in medians_ms))
    # A queue that followed the clocks would have grown by twice this allowance.
    allowance_ms = max(abs(PPM[0] - PPM[1]) * 1e-3 * options.seconds / 2, 5)
    return len(times_ms) < 0.99 * count or medians_ms[-1] > medians_ms[0] + allowance_ms


if __name__ == "__main__":
    sys.exit(main())
