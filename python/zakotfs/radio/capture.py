"""Records a radio's samples as SigMF."""

import datetime
import threading
from collections.abc import Callable

from ..arrays import as_complex64
from ..recordings.meter import SignalMeter
from ..recordings.samples import SampleFormat
from ..recordings.sigmf_writer import RecordingWriter
from .interface import Radio, RadioError, radio_failure
from .reader import SampleReader


class Capture:
    """One recording from an open radio.

    `actual` holds the receiver's settings, and `form` the format to give the recording. After
    `run`, `failure` is the diagnosis if the radio failed, and `meter` has the level.
    """

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self.actual = radio.actual["rx"]
        self.form = SampleFormat("cf32", radio.capabilities.rx_channels)
        self.overflows = 0
        self.failure: str | None = None
        self.meter = SignalMeter()

    def run(
        self, writer: RecordingWriter, samples: int, stop: threading.Event, tick: Callable[[], None]
    ) -> None:
        """Records until there are `samples`, `stop` is set or the radio fails.

        Each overflow starts a new SigMF capture segment. `tick` is called after each piece.
        """
        name = self._radio.capabilities.name
        writer.fields["core:hw"] = f"{name}, gain {self.actual['gain_db']:g} dB"
        now = datetime.datetime.now(datetime.timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        tuned = {"core:frequency": self.actual["freq_hz"]}
        writer.captures[0] = tuned | {"core:datetime": now}
        try:
            with SampleReader(self._radio, count=samples) as reader:
                for received in reader:
                    if received.follows_gap:
                        self.overflows += 1
                        writer.captures.setdefault(writer.samples, dict(tuned))
                    piece = as_complex64(received.samples.T)
                    writer.write(piece)
                    self.meter.add(piece)
                    tick()
                    if stop.is_set():
                        break
        except RadioError as error:
            self.failure = radio_failure(error)
        self.meter.clipped = max(self.meter.clipped, self._radio.clipped_samples)
