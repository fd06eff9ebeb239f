"""`zakotfs link` processes in their own network namespaces, joined by simulated channels."""

import contextlib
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
from ..radio.channel_relay import ChannelRelay
from ..radio.star_relay import StarRelay
from ..waveform.head import burst_level
from ..waveform.profile import Profile
from ..waveform.profiles import profile_to_yaml
from .protocol.keys import write_key

# Debian keeps some network tools out of an ordinary user's PATH.
SEARCH_PATH = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
# The link must come up within this wall-clock time for each end, and this much simulated time.
_START_S = 30
_HANDSHAKE_S = 6
_STOP_S = 3
_TICK_S = 0.05
_ISOLATE = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
# This runs the very package that is running now, as `python -P -m` would from Python 3.11.
_MAIN = f"""import sys; sys.path[0] = {str(Path(os.path.abspath(__file__)).parents[3])!r}
from gnuradio.zakotfs.__main__ import main; main()"""


class SimulatedLink(contextlib.ExitStack):
    """The ends of a link. The nth has the addresses 10.0.0.n and fd00::n.

    `flags` gives the options of each end by its name. A subclass adds the `relays` between them.
    Closing the link ends every process that it started.
    """

    def __init__(
        self, profile: Profile, channel_settings: dict[str, Any], flags: dict[str, list[str]]
    ) -> None:
        super().__init__()
        self.names = list(flags)
        self._flags = flags
        self._profile = profile
        self._settings = dict(channel_settings)
        self._settings["signal_power"] = burst_level(profile).signal_power
        self._antennas = self._channel(seed=0).antennas
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="zakotfs-")))
        write_key(self._folder / "key")
        (self._folder / "profile.yaml").write_text(profile_to_yaml(profile))
        self.relays: list[ChannelRelay | StarRelay] = []
        self.ends: dict[str, subprocess.Popen[bytes]] = {}

    @property
    def seconds(self) -> float:
        """The simulated time so far."""
        return self.relays[0].seconds

    def set_snr(self, snr_db: float) -> None:
        for relay in self.relays:
            relay.snr_db = snr_db

    def start(self, flags: Sequence[str]) -> bool:
        """Starts all ends with these options, and returns whether the link comes up."""
        for relay in self.relays:
            relay.start()
            self.callback(relay.stop)
        for end in self.names:
            self.start_end(end, flags)
        deadline_s = time.monotonic() + _START_S * len(self.names)
        while not self.is_up():
            self.check()
            if time.monotonic() > deadline_s or self.seconds > _HANDSHAKE_S:
                return False
            time.sleep(_TICK_S)
        return True

    def is_up(self) -> bool:
        return all(self.status(end).get("state") == "up" for end in self.names)

    def address(self, end: str) -> str:
        return f"10.0.0.{self.names.index(end) + 1}"

    def start_end(self, end: str, flags: Sequence[str]) -> None:
        number = self.names.index(end) + 1
        folder = self._folder
        # Inside its user namespace, root is the only user, and stands for the one who runs this.
        command = [sys.executable, "-c", _MAIN, "link", "--tun", "zak0", "--user", "0"]
        command += ["--address", f"10.0.0.{number}/24", "--address", f"fd00::{number}/64"]
        command += ["--key-file", str(folder / "key"), "--status", str(folder / f"{end}.json")]
        command += ["--profile", str(folder / "profile.yaml")]
        command += ["--zmq-tx", self._url(end), *(f"--zmq-rx={url}" for url in self._rx_urls(end))]
        with (folder / f"{end}.log").open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.ends[end] = self._spawn(
                [*_ISOLATE, *command, *self._flags[end], *flags], start_new_session=True, **streams
            )

    def spawn(self, end: str, program: Sequence[str], **streams: Any) -> "subprocess.Popen[bytes]":
        """Starts a program in that end's network namespace."""
        enter = ["nsenter", "--preserve-credentials", "-U", "-n", "-t", str(self.ends[end].pid)]
        return self._spawn([*enter, "--", *program], **streams)

    def status(self, end: str) -> dict[str, Any]:
        path = self._folder / f"{end}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def check(self) -> None:
        """Raises InputError if an end has stopped."""
        for end, process in self.ends.items():
            if process.poll() is not None:
                raise InputError(f"the {end} end stopped: {self._last_words(end)}")

    def _channel(self, seed: int, **changes: Any) -> Channel:
        rates = self._profile.sample_rate_hz, self._profile.bandwidth_hz
        return Channel(*rates, **self._settings | changes, seed=seed)

    def _last_words(self, end: str) -> str:
        lines = (self._folder / f"{end}.log").read_text(errors="replace").strip().splitlines()
        if not lines:
            return "it gave no reason"
        if lines[-1].startswith("unshare"):
            return f"{lines[-1]}. This system forbids user namespaces, so use sudo"
        return lines[-1].removeprefix("Error: ")

    def _spawn(self, command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(command, env=os.environ | {"PATH": SEARCH_PATH}, **options)
        self.callback(_end_process, process)
        return process

    def _url(self, name: str) -> str:
        return f"ipc://{self._folder / name}"

    def _rx_urls(self, end: str) -> list[str]:
        return [self._url(f"{end}{antenna}") for antenna in range(self._antennas)]


def _end_process(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait(_STOP_S)
