"""The whole receive chain as one hierarchical block."""

from typing import Any

from gnuradio import blocks, gr

from ..receive.own_receiver import named_receiver
from ..receive.slot_receiver import DEFAULT_RECEIVER, Receiver, check_antennas
from ..waveform.profile import Profile
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.base import BUFFERED_BATCHES, batch_slots
from ._plumbing.chain import Chain
from ._plumbing.equalize_decode import equalize_decode
from ._plumbing.monitoring import OnSnapshot
from ._plumbing.packet_sink import OnPacket
from ._plumbing.stock_ofdm import demodulator_blocks
from .burst_sync import burst_sync


class receiver(Chain):
    """Finds and decodes bursts in a stream of samples, and sends each packet as a PDU on `out`.

    The samples must be at the profile's sample rate, and may have any level. Every burst format and
    MCS is recognised from the header. Connect the `monitor` port to a `link_monitor` for displays.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param receiver: "slot" estimates the channel by LMMSE over each slot. "turbo" also iterates
        between decoder and equalizer after a failed CRC. "paper" uses each frame's point pilot
        alone. A `CustomReceiver` brings your own estimator or equalizer, and "FILE.py:NAME"
        loads one that a file assigns to NAME.
    :param live: Set it behind a radio. The block then sheds work rather than fall behind.
    :param on_packet: Called as `on_packet(data, metadata)` for each packet.
    :param on_snapshot: Called up to ten times a second with one slot's equalized symbols and
        delay-Doppler map. Both callbacks run in the receiver's thread, and hold it up.
    :param antennas: The number of receive antennas, 1 or 2. Each has its own input.

    Example::

        graph = gr.top_block()
        source = blocks.vector_source_c(zakotfs.modulate_burst([b"Hello"], "narrow-15k"))
        graph.connect(source, zakotfs.receiver("narrow-15k", on_packet=print))
        graph.run()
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
        profile = load_profile(profile)
        antennas = check_antennas(antennas)
        receiver = named_receiver(receiver)
        self._decoder = equalize_decode(profile, receiver, live, on_packet, on_snapshot, antennas)
        self._sync = burst_sync(profile, antennas)
        stock = [*demodulator_blocks(profile), _long_buffer(profile, antennas)]
        self._sync.stock_neighbours = stock
        parts = [self._sync, *stock, self._decoder]
        super().__init__(antennas, 0, parts, ports_out=("out", "monitor"))

    def stats(self) -> dict[str, int]:
        """Returns counts of `samples`, `bursts_detected`, `headers_failed`, `packets_ok` and
        `packets_failed`. A live receiver also counts the work that it shed."""
        return self._sync.stats() | self._decoder.stats()

    def findings(self) -> dict[str, float]:
        """Returns any interference, or excess delay or Doppler, found in the last burst."""
        return self._decoder.findings()


def _long_buffer(profile: Profile, antennas: int) -> Any:
    """Returns a copy block with a long buffer, from which the decoder takes many slots at a time.

    The serializer cannot fill such a buffer itself. It produces nothing on every other call, and
    GNU Radio 3.10 then makes it wait until its reader has returned from `general_work`.
    """
    copy = blocks.copy(gr.sizeof_gr_complex)
    slot_items = antennas * profile.frames_per_slot * profile.carriers
    copy.set_min_output_buffer(0, BUFFERED_BATCHES * batch_slots(profile) * slot_items)
    return copy
