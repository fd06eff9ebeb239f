"""The channel simulator as a block."""

import threading

import numpy as np
import pmt

from ..arrays import Array
from ..channels.channel import FADINGS, Channel, PathsLike
from ..channels.interference import Interferers
from ..waveform.head import NOMINAL_POWER
from ._plumbing.base import Block, Port
from ._plumbing.tags import BURST_SAMPLES, SIGNAL_POWER, START_OF_BURST

_BATCH_SAMPLES = 32768
# A clock offset can give more samples out than in, so each call leaves 2% of the output spare.
_INPUT_SHARE = 0.98


class channel(Block):
    """Simulates a fading channel with Doppler, frequency and clock offsets, interference and noise.

    It runs `Channel` on a stream, and takes the same arguments. These three differ or are new:

    :param signal_power: The power that `snr_db` and the interferers' levels refer to. The
        transmitter's `signal_power` tag replaces it for each burst.
    :param redraw: Draws new random paths at each `tx_sob` tag, that is, for each burst. A channel
        from a file then goes to a random instant.
    :param antennas: The number of receive antennas, 1 or 2. Each has its own output.

    Example::

        fading = zakotfs.channel(
            1.92e6, 720e3, model="TDL-C", delay_spread_s=300e-9, max_doppler_hz=1000, snr_db=20
        )
        graph.connect(transmitter, fading, receiver)
    """

    def __init__(
        self,
        sample_rate_hz: float,
        bandwidth_hz: float | None = None,
        *,
        model: str = "awgn",
        delay_spread_s: float = 0.0,
        max_doppler_hz: float = 0.0,
        snr_db: float | None = None,
        signal_power: float = NOMINAL_POWER,
        cfo_hz: float = 0.0,
        clock_offset_ppm: float = 0.0,
        seed: int = 0,
        redraw: bool = False,
        fading: str = FADINGS[0],
        amplifier: str | None = None,
        backoff_db: float = 8.0,
        tones: Interferers = (),
        bands: Interferers = (),
        pulses: Interferers = (),
        paths: PathsLike | None = None,
        antennas: int = 1,
        correlation: float = 0.0,
        time_spacing_s: float | None = None,
        delay_spacing_s: float | None = None,
    ) -> None:
        self._channel = Channel(
            sample_rate_hz,
            bandwidth_hz,
            model=model,
            delay_spread_s=delay_spread_s,
            max_doppler_hz=max_doppler_hz,
            snr_db=snr_db,
            signal_power=signal_power,
            cfo_hz=cfo_hz,
            clock_offset_ppm=clock_offset_ppm,
            seed=seed,
            fading=fading,
            amplifier=amplifier,
            backoff_db=backoff_db,
            tones=tones,
            bands=bands,
            pulses=pulses,
            paths=paths,
            antennas=antennas,
            correlation=correlation,
            time_spacing_s=time_spacing_s,
            delay_spacing_s=delay_spacing_s,
        )
        super().__init__(
            [Port(np.complex64)], [Port(np.complex64)] * self._channel.antennas, _BATCH_SAMPLES
        )
        if clock_offset_ppm:
            self.set_relative_rate(1 / (1 + clock_offset_ppm * 1e-6))
        self.latency = self._channel.latency
        self._signal_power = signal_power
        self._redraw = redraw
        self._lock = threading.Lock()

    def set_max_doppler_hz(self, max_doppler_hz: float) -> None:
        """Changes the maximum Doppler shift, also while the flowgraph runs."""
        self._retune(max_doppler_hz=max_doppler_hz)

    def set_snr_db(self, snr_db: float | None) -> None:
        """Changes the SNR, also while the flowgraph runs. None turns the noise off."""
        self._retune(snr_db=snr_db)

    def set_cfo_hz(self, cfo_hz: float) -> None:
        """Changes the carrier frequency offset, also while the flowgraph runs."""
        self._retune(cfo_hz=cfo_hz)

    def _retune(self, **settings: float | None) -> None:
        with self._lock:
            self._channel.retune(**settings)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        samples = inputs[0][: int(_INPUT_SHARE * len(outputs[0]))]
        gateway = self.gateway
        first = gateway.nitems_read(0)
        span = (0, first, first + len(samples))
        powers = {t.offset - first: t.value for t in gateway.get_tags_in_range(*span, SIGNAL_POWER)}
        starts = {t.offset - first for t in gateway.get_tags_in_range(*span, START_OF_BURST)}
        sizes = {t.offset - first: t.value for t in gateway.get_tags_in_range(*span, BURST_SAMPLES)}
        edges = sorted({0, *powers, *starts})
        written = 0
        with self._lock:
            for start, end in zip(edges, [*edges[1:], len(samples)], strict=True):
                if start in powers and pmt.to_double(powers[start]) != self._signal_power:
                    self._signal_power = pmt.to_double(powers[start])
                    self._channel.retune(signal_power=self._signal_power)
                if self._redraw and start in starts:
                    self._channel.redraw(
                        samples=pmt.to_python(sizes[start]) if start in sizes else 0
                    )
                faded = np.atleast_2d(self._channel(samples[start:end]))
                for out, row in zip(outputs, faded, strict=True):
                    out[written : written + len(row)] = row
                written += faded.shape[1]
        gateway.consume(0, len(samples))
        return written
