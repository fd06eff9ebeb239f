import os
from pathlib import Path

import pytest
from commands import ISOLATE, execute, output_of, run_json
from soapy_bench import SoapyBench, build_stand_ins


class Bench:
    """The test device of device.cc, with its air and its log in a test's folder.

    On a busy computer a transmitter can be late, and a live receiver sheds bursts, as they would
    on a real radio. So a test that needs a whole file has it repeated, and compares the reported
    events with the device's log.
    """

    def __init__(self, plugins, folder, isolate=ISOLATE):
        # A root without modules hides those that are installed, and so any real radio.
        modules = f"SOAPY_SDR_ROOT={plugins}", f"SOAPY_SDR_PLUGIN_PATH={plugins}"
        self.prefix = [*isolate, "env", *modules]
        self.air = folder / "air"
        self._log = folder / "log"
        self._log.touch()

    def args(self, **more):
        pairs = {
            "type": "soapy",
            "driver": "zakotfs_test",
            "air": self.air,
            "log": self._log,
            # The clock is slowed, so that a busy computer is seldom late.
            "pace": 1e6,
        } | more
        return ",".join(f"{key}={value}" for key, value in pairs.items())

    def record(self):
        return [
            line.split(" ", 1)
            for line in self._log.read_text().splitlines(True)
            if line[-1] == "\n"
        ]

    def settings(self):
        return {key: value.strip() for key, value in self.record()}

    def events(self, *keys):
        return [sum(key == found for found, _ in self.record()) for key in keys]

    def broadcast(self, file, *flags):
        """Puts a file on the air with none of its bursts lost, by way of a recording."""
        recording = self.air.with_name("broadcast.sigmf-data")
        run_json("tx", file, "--out", recording, "--gap", 300e-6, *flags)
        self.air.write_bytes(recording.read_bytes())

    def run(self, *args, status=0, **device):
        radio = ("--usrp", self.args(**device), "--freq", "2.45G")
        return run_json(*args, *radio, prefix=self.prefix, status=status)


@pytest.fixture(scope="session")
def plugins(tmp_path_factory):
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if execute([*ISOLATE, "true"]).returncode:
        pytest.skip("UHD is only opened in a network namespace, and `unshare -rn` is refused here")
    folder = tmp_path_factory.mktemp("plugins")
    flags = ["-std=c++20", "-O1", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror"]
    source = Path(__file__).with_name("device.cc")
    output_of(["g++", *flags, source, "-lSoapySDR", "-o", folder / "device.so"])
    return folder


@pytest.fixture
def bench(plugins, tmp_path):
    return Bench(plugins, tmp_path)


@pytest.fixture(scope="session")
def stand_ins(tmp_path_factory):
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if execute([*ISOLATE, "true"]).returncode:
        pytest.skip("SoapySDR is only opened in a network namespace, and `unshare -rn` is refused")
    return build_stand_ins(tmp_path_factory.mktemp("stand_ins"))


@pytest.fixture
def soapy(stand_ins, tmp_path):
    return SoapyBench(stand_ins, tmp_path)
