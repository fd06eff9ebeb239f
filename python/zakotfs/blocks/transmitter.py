from ..waveform.modulator import DEFAULT_MCS
from ..waveform.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ._plumbing.chain import Chain
from ._plumbing.encode_precode import encode_precode
from ._plumbing.in_flight import InFlight
from ._plumbing.stock_ofdm import modulator_blocks
from .burst_shaper import burst_shaper


class transmitter(Chain):
    """PDUs on `in` to bursts of samples.

    Its methods, `burst_format` and `max_burst_s` are those of `packet_encoder`; `gap_s` and
    `lead_s` are those of `burst_shaper`.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        mcs: int = DEFAULT_MCS,
        gap_s: float | None = None,
        lead_s: float = 0.0,
        burst_format: int = 1,
        max_burst_s: float | None = None,
    ) -> None:
        profile = load_profile(profile)
        encoder = encode_precode(profile, mcs, burst_format, max_burst_s)
        encoder.stock_neighbours = stock = modulator_blocks(profile)
        shaper = burst_shaper(profile, gap_s, lead_s)
        shaper.stock_neighbours, parts = stock, [encoder, *stock, shaper]
        encoder.in_flight = shaper.in_flight = InFlight()
        super().__init__(0, 1, parts, ports_in=("in", "mcs"))
        self.set_mcs, self.send, self.send_burst = encoder.set_mcs, encoder.send, encoder.send_burst
        self.finish, self.stats = encoder.finish, encoder.stats
