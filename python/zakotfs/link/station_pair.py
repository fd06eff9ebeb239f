"""Two ends of a link as processes, each in its own namespaces, with simulated air between."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..channels.channel import Channel
from ..errors import InputError
from .protocol.keys import write_key
from ..radio.channel_relay import SimulatedAir
from ..waveform.head import burst_level
from ..waveform.profile import Profile

_ENDS = "near", "far"
_START_S, _STOP_S, _TICK_S = 60, 3, 0.05
_ISOLATE = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
# As `python -P -m`, which Python 3.10 lacks, for the very package that is running
_MAIN = f"""import sys; sys.path[0] = {str(Path(os.path.abspath(__file__)).parents[3])!r}
from gnuradio.zakotfs.__main__ import main; main()"""
SEARCH_PATH = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"


class LinkPair(contextlib.ExitStack):
    """The near end is 10.0.0.1 and fd00::1, and the far end .2. Closing ends every process."""

    def __init__(self, profile: Profile, channel_settings: dict[str, Any], snr_db: float) -> None:
        super().__init__()
        band, level = (
            (profile.sample_rate_hz, profile.bandwidth_hz),
            burst_level(profile).signal_power,
        )
        channels = [Channel(*band, **channel_settings, signal_power=level, seed=n) for n in (1, 2)]
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="zakotfs-")))
        write_key(self._folder / "key")
        self._antennas = channels[0].antennas
        self.airs = [
            SimulatedAir(channel, band[0], snr_db, self._url(sender), self._rx_urls(receiver))
            for channel, (sender, receiver) in zip(
                channels, itertools.permutations(_ENDS), strict=True
            )
        ]
        self.ends: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, flags: Sequence[str]) -> bool:
        """Starts both ends with these options. False if the link does not come up."""
        for air in self.airs:
            air.start()
            self.callback(air.stop)
        for end in _ENDS:
            self.start_end(end, flags)
        deadline_s = time.monotonic() + _START_S
        while not all(self.status(end).get("state") == "up" for end in _ENDS):
            self.check()
            if time.monotonic() > deadline_s or self.airs[0].seconds > _START_S / 10:
                return False
            time.sleep(_TICK_S)
        return True

    def start_end(self, end: str, flags: Sequence[str]) -> None:
        number, folder = _ENDS.index(end) + 1, self._folder
        command = [sys.executable, "-c", _MAIN, "link", "--tun", "zak0"]
        command += ["--address", f"10.0.0.{number}/24", "--address", f"fd00::{number}/64"]
        command += ["--key-file", str(folder / "key"), "--status", str(folder / f"{end}.json")]
        command += ["--zmq-tx", self._url(end), *(f"--zmq-rx={url}" for url in self._rx_urls(end))]
        with (folder / f"{end}.log").open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.ends[end] = self._spawn(
                [*_ISOLATE, *command, *flags], start_new_session=True, **streams
            )

    def spawn(self, end: str, program: Sequence[str], **streams: Any) -> "subprocess.Popen[bytes]":
        """A program in that end's network."""
        enter = [
            "nsenter",
            "--preserve-credentials",
            "-U",
            "-n",
            "-t",
            str(self.ends[end].pid),
            "--",
        ]
        return self._spawn([*enter, *program], **streams)

    def status(self, end: str) -> dict[str, Any]:
        path = self._folder / f"{end}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def check(self) -> None:
        """Raises InputError if an end has stopped."""
        for end in (end for end, process in self.ends.items() if process.poll() is not None):
            said = (self._folder / f"{end}.log").read_text(errors="replace").strip().splitlines()
            last = said[-1].removeprefix("Error: ") if said else "it gave no reason"
            hint = ". This system forbids user namespaces, so use sudo" * last.startswith("unshare")
            raise InputError(f"the {end} end stopped: {last}{hint}")

    def _spawn(self, command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(command, env=os.environ | {"PATH": SEARCH_PATH}, **options)
        self.callback(_end, process)
        return process

    def _url(self, name: str) -> str:
        return f"ipc://{self._folder / name}"

    def _rx_urls(self, end: str) -> list[str]:
        return [self._url(f"{end}{antenna}") for antenna in range(self._antennas)]


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait(_STOP_S)
