from typing import Any

from gnuradio import blocks, gr

from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, check_antennas
from ..waveform.profile import Profile
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import batch_slots
from ._plumbing.chain import Chain
from ._plumbing.equalize_decode import equalize_decode
from ._plumbing.monitoring import OnSnapshot
from ._plumbing.packet_sink import OnPacket
from ._plumbing.stock_ofdm import demodulator_blocks
from .burst_sync import burst_sync


class receiver(Chain):
    """Samples to PDUs on `out`. The arguments are those of `packet_decoder` and `dd_equalizer`.

    There is an input for each of `antennas`.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        receiver: Receiver = DEFAULT_RECEIVER,
        live: bool = False,
        on_packet: OnPacket | None = None,
        on_snapshot: OnSnapshot | None = None,
        antennas: int = 1,
    ) -> None:
        profile, antennas = load_profile(profile), check_antennas(antennas)
        self._decoder = decoder = equalize_decode(
            profile, receiver, live, on_packet, on_snapshot, antennas
        )
        self._sync = burst_sync(profile, antennas)
        self._sync.stock_neighbours = stock = [
            *demodulator_blocks(profile),
            _backlog(profile, antennas),
        ]
        super().__init__(antennas, 0, [self._sync, *stock, decoder], ports_out=("out", "monitor"))
        self.findings = decoder.findings

    def stats(self) -> dict[str, int]:
        """`samples`, `bursts_detected`, `headers_failed`, `packets_ok` and `packets_failed`."""
        return self._sync.stats() | self._decoder.stats()


def _backlog(profile: Profile, antennas: int) -> Any:
    """A copy into a long buffer, from which the last block takes many slots at a time.

    The serializer cannot fill that itself. It makes nothing on every other call, and GNU Radio
    3.10 then holds a block until its reader has left `general_work`.
    """
    copy = blocks.copy(gr.sizeof_gr_complex)
    slot = antennas * profile.frames_per_slot * profile.carriers
    copy.set_min_output_buffer(0, 3 * batch_slots(profile) * slot)
    return copy
