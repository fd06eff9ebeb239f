"""The whole transmit chain as one hierarchical block."""

from collections.abc import Iterable

from ..waveform.modulator import DEFAULT_MCS
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.chain import Chain
from ._plumbing.encode_precode import encode_precode
from ._plumbing.in_flight import InFlight
from ._plumbing.stock_ofdm import modulator_blocks
from .burst_shaper import burst_shaper


class transmitter(Chain):
    """Turns the PDUs that arrive on `in` into bursts of samples at the profile's sample rate.

    The samples stay within +-1, and carry the tags that a USRP sink needs. The stream pauses
    between bursts. A number on the `mcs` port changes the MCS.

    :param profile: A built-in profile's name, the path of a YAML file, or a `Profile`.
    :param mcs: The index of the modulation and coding scheme.
    :param gap_s: Seconds of zeros after each burst. None gives a quarter of an OFDM symbol.
    :param lead_s: Seconds of zeros before each burst.
    :param burst_format: Format 1 has one packet in a burst, and release 1.0 can read it. Format 2
        lets the packets that are waiting share a burst, and supports HARQ.
    :param max_burst_s: Packets share a burst as long as their slots fit in this time. None allows
        16 slots. No packet ever waits for others.
    :param low_papr: Whether to reduce the crest factor as far as the MCS allows, and scale each
        burst to just under full scale. That raises the mean power by up to 10 dB.

    Example::

        graph = gr.top_block()
        sender = zakotfs.transmitter("narrow-15k", mcs=10, burst_format=2)
        graph.connect(sender, blocks.vector_sink_c())
        sender.send(b"Hello")
        sender.finish()
        graph.run()
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        mcs: int = DEFAULT_MCS,
        gap_s: float | None = None,
        lead_s: float = 0.0,
        burst_format: int = 1,
        max_burst_s: float | None = None,
        low_papr: bool = False,
    ) -> None:
        profile = load_profile(profile)
        encoder = encode_precode(profile, mcs, burst_format, max_burst_s)
        stock = modulator_blocks(profile)
        shaper = burst_shaper(profile, gap_s, lead_s, low_papr)
        encoder.stock_neighbours = stock
        shaper.stock_neighbours = stock
        encoder.in_flight = InFlight()
        shaper.in_flight = encoder.in_flight
        self._encoder = encoder
        super().__init__(0, 1, [encoder, *stock, shaper], ports_in=("in", "mcs"))

    def set_mcs(self, mcs: int) -> None:
        """Changes the MCS, from the next burst to be encoded."""
        self._encoder.set_mcs(mcs)

    def send(self, data: bytes, timeout_s: float | None = None) -> bool:
        """Queues a packet, waiting while 1 MB is queued. Returns False after `timeout_s`."""
        return self._encoder.send(data, timeout_s)

    def send_burst(
        self,
        packets: Iterable[bytes],
        timeout_s: float | None = None,
        *,
        block: int | None = None,
        attempt: int = 0,
    ) -> bool:
        """Works like `send`, for packets that must share one burst.

        `block` numbers the transport block. Sending the same packets and `block` with the next
        `attempt` makes a HARQ retransmission, which the receiver combines with the earlier ones.
        """
        return self._encoder.send_burst(packets, timeout_s, block=block, attempt=attempt)

    def finish(self) -> None:
        """Ends the stream once every queued packet has been sent."""
        self._encoder.finish()

    def stats(self) -> dict[str, int]:
        """Returns counts of `packets_sent`, `packets_rejected` and `packets_dropped`."""
        return self._encoder.stats()
