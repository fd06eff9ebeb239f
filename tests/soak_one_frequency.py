"""A hub and two stations carry pings through real UHD, each on a clocked test radio of its own.

    scripts/python tests/soak_one_frequency.py --seconds 600

The stations are 50 km and 3 km from the hub, cannot hear each other, and have oscillators that are
40 ppm fast and 40 ppm slow. Every radio is deaf while it sends. Each node is killed and started
again once. The radios' own logs show whether any bursts collided.
"""

import argparse
import contextlib
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from commands import ISOLATE, LIMIT_S, ZAKOTFS, output_of, run, wait_until
from gnuradio import zakotfs

RATE_HZ = 1.92e6
PPM = 0, 40, -40
KM = 0, 50, 3
FLOWS = (1, 0), (0, 2), (2, 1)
PING_INTERVAL_S = 0.1
TURNAROUND_US = 300
# Two joins in one contention slot start within the longest round trip of each other.
ROUND_TRIP_US = 510
JOIN_US = len(zakotfs.modulate_burst([bytes(91)], mcs=0)) / RATE_HZ * 1e6
RESUME_S = 3


def build_device(folder):
    flags = ["-std=c++20", "-O2", "-shared", "-fPIC"]
    source = Path(__file__).with_name("radio") / "device.cc"
    output_of(["g++", *flags, source, "-lSoapySDR", "-o", folder / "device.so"])


class Soak(contextlib.ExitStack):
    """`pace` slows the radios' clocks. Each node keeps its network namespace when it restarts."""

    def __init__(self, folder, plugins, pace):
        super().__init__()
        self.folder, self.plugins, self.pace = folder, plugins, pace
        self.spaces, self.nodes, self.restarts = [], {}, []

    def spawn(self, command, **streams):
        process = subprocess.Popen(list(map(str, command)), **streams)
        self.callback(lambda: (process.kill(), process.wait(LIMIT_S)))
        return process

    def inside(self, i, command, log):
        enter = "nsenter", "--preserve-credentials", "-U", "-n", "-t", self.spaces[i].pid
        with open(self.folder / log, "a") as file:
            return self.spawn([*enter, *command], stdout=file, stderr=file)

    def start(self, i):
        folder = self.folder
        heard = [f"{folder}/air{j}" for j in ((0,) if i else (1, 2))]
        radio = f"type=soapy,driver=zakotfs_test,pace={self.pace * RATE_HZ},ppm={PPM[i]},km={KM[i]}"
        radio += f",log={folder}/radio{i},send_to={folder}/air{i},hear_from={'+'.join(heard)}"
        modules = f"SOAPY_SDR_ROOT={self.plugins}", f"SOAPY_SDR_PLUGIN_PATH={self.plugins}"
        flags = ["--role", "station" if i else "hub", "--usrp", radio, "--freq", "2.45G"]
        flags += ["--tun", "zak0", "--address", f"10.0.0.{i + 1}/24", "--user", 0]
        flags += ["--key-file", folder / "key", "--status", folder / f"{i}.json"]
        self.nodes[i] = self.inside(i, ["env", *modules, *ZAKOTFS, "link", *flags], f"node{i}")

    def status(self, i):
        path = self.folder / f"{i}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def replies(self, flow):
        """Returns the wall time, the number and the round trip of each ping that was answered."""
        text = (self.folder / f"ping{flow}").read_text()
        found = re.findall(r"^\[([\d.]+)\] \d+ bytes .*seq=(\d+) .*time=([\d.]+) ms$", text, re.M)
        return [(float(at), int(number), float(ms) / 1e3) for at, number, ms in found]

    def resumed_at(self, since):
        """Returns when every flow had been answered for a ping sent after `since`, or None."""
        firsts = [
            next((at for at, _, rtt in self.replies(flow) if at - rtt > since), None)
            for flow in range(len(FLOWS))
        ]
        return None if None in firsts else max(firsts)

    def await_traffic(self, since):
        wait_until(lambda: time.sleep(0.2) or self.resumed_at(since), *self.nodes.values())
        return self.resumed_at(since)

    def restart(self, i):
        killed = time.time()
        self.nodes[i].kill()
        self.nodes[i].wait(LIMIT_S)
        started = time.time()
        self.start(i)
        self.restarts.append((killed, self.await_traffic(started)))

    def carry(self, seconds, restarted):
        """`seconds` are those of the radios, and leave out the restarts."""
        run("link", "keygen", self.folder / "key")
        for i in range(3):
            # The namespace lasts until this process closes the pipe, even if it is killed.
            holder = [*ISOLATE, "sh", "-c", "echo && exec cat"]
            self.spaces.append(self.spawn(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            assert self.spaces[i].stdout.readline(), "cannot make a network namespace"
            self.start(i)
        is_up = lambda: all(self.status(i).get("state") == "up" for i in range(3))  # noqa: E731
        wait_until(lambda: time.sleep(0.1) or is_up(), *self.nodes.values())
        interval_s = PING_INTERVAL_S / self.pace
        most = round((seconds + 4 * LIMIT_S) / PING_INTERVAL_S)
        for flow, (i, j) in enumerate(FLOWS):
            ping = ["ping", "-D", "-n", "-i", interval_s, "-c", most, f"10.0.0.{j + 1}"]
            self.inside(i, ["env", "LC_ALL=C", "stdbuf", "-oL", *ping], f"ping{flow}")
        self.await_traffic(0)
        for i in [*restarted, None]:
            time.sleep(seconds / self.pace / (len(restarted) + 1))
            if i is not None:
                self.restart(i)
        assert all(node.poll() is None for node in self.nodes.values()), "a node has stopped"

    def bursts(self, i):
        text = (self.folder / f"radio{i}").read_text()
        return [(int(a), int(b), i) for a, b in re.findall(r"^radiated (\d+) (\d+)\n", text, re.M)]

    def collisions(self):
        """Counts the pairs of bursts that met at any node: in a contention slot, and elsewhere."""
        bursts = [self.bursts(i) for i in range(3)]
        pairs = set()
        for here, senders in enumerate([(0, 1, 2), (0, 1), (0, 2)]):
            spans = []
            for burst in itertools.chain(*(bursts[i] for i in senders)):
                start, end, i = burst
                delay = (KM[i] + KM[here]) / 0.299792
                # The logged times are rounded to microseconds.
                before, after = (
                    (2 - TURNAROUND_US, TURNAROUND_US - 2) if i == here else (delay,) * 2
                )
                spans.append((start + before, end + after, burst))
            spans.sort()
            for index, (start, end, burst) in enumerate(spans):
                for other_start, _, other in spans[index + 1 : index + 20]:
                    if other_start < end and other[2] != burst[2]:
                        are_joins = all(
                            i and abs(b - a - JOIN_US) < 50 for a, b, i in (burst, other)
                        )
                        is_slot = are_joins and other_start - start < ROUND_TRIP_US
                        pairs.add((is_slot, frozenset([burst, other])))
        in_slots = sum(is_slot for is_slot, _ in pairs)
        return in_slots, len(pairs) - in_slots

    def report(self):
        answered, lost, round_trips = 0, 0, []
        for flow in range(len(FLOWS)):
            replies = self.replies(flow)
            answered += len(replies)
            round_trips += [rtt * self.pace for _, _, rtt in replies]
            for (since, first, _), (until, second, _) in itertools.pairwise(replies):
                if not any(since < end and until > start for start, end in self.restarts):
                    lost += max(second - first - 1, 0)
        round_trips.sort()
        in_slots, elsewhere = self.collisions()
        statuses = [self.status(i) for i in range(3)]
        rows = sorted(statuses[0]["stations"], key=lambda row: row["addresses"])
        return {
            "bursts": sum(len(self.bursts(i)) for i in range(3)),
            "collisions_in_contention": in_slots,
            "collisions_elsewhere": elsewhere,
            "pings_answered": answered,
            "pings_lost_between_restarts": lost,
            "median_round_trip_s": round_trips[len(round_trips) // 2],
            "longest_round_trip_s": round_trips[-1],
            "wall_seconds_from_kill_to_traffic": [end - start for start, end in self.restarts],
            "timing_advance_us": [row["timing_advance_s"] * 1e6 for row in rows],
            "clock_offset_ppm": [status["clock_offset_ppm"] for status in statuses[1:]],
            "late_bursts": [status["late_bursts"] for status in statuses],
            "lead_s": [status["lead_s"] for status in statuses],
        }


def soak(folder, plugins, seconds, pace, restarted=(1, 0, 2)):
    with Soak(folder, plugins, pace) as running:
        running.carry(seconds, restarted)
        return running.report()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600, help="Time on the radios' clocks.")
    parser.add_argument(
        "--pace", type=float, default=1, help="Speed of those clocks, as a share of real time."
    )
    given = parser.parse_args()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plugins").mkdir()
        build_device(folder / "plugins")
        result = soak(folder, folder / "plugins", given.seconds, given.pace)
    for key, value in result.items():
        print(f"{key}: {value}")
    checks = {
        "no collision outside a contention slot": result["collisions_elsewhere"] == 0,
        "99% of pings answered": result["pings_lost_between_restarts"]
        <= 0.01 * result["pings_answered"],
        f"traffic within {RESUME_S} s of each restart": max(
            result["wall_seconds_from_kill_to_traffic"]
        )
        <= RESUME_S / given.pace,
    }
    for name, holds in checks.items():
        print("ok  " if holds else "MISS", name)
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
