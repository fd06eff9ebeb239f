"""The whole transmitter on numpy arrays, built from the same parts as the GNU Radio blocks.

packets -> QAM symbols (slots, S) -> frames (slots, F, M, N) -> IDFZT
        -> subcarriers (slots F, K) -> CP-OFDM -> preamble, header, window and filter
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_complex64
from ..errors import InputError
from .burst import Burst
from .encoder import BurstEncoder, uncoded_burst
from .framing import as_packets
from .ofdm import modulate
from .packet import check_packet_length
from .pilots import SlotFormat
from .profile import Profile
from .profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from .shaper import BurstShaper
from .transforms import idfzt

DEFAULT_MCS = 10


def modulate_packet(
    data: bytes, profile: ProfileLike = DEFAULT_PROFILE, mcs: int = DEFAULT_MCS
) -> Array:
    """Modulate one packet as a burst in format 1.

    The burst is in format 3 instead if the profile asks for that, or if the MCS is 256-QAM.

    :param data: The packet, of 1 to 65,535 bytes.
    :param profile: A built-in profile's name, the path of a YAML file, or a :class:`Profile`.
    :param mcs: The index of the modulation and coding scheme.
    :returns: The complex64 samples at the profile's sample rate, with no silence around them.
    :raises InputError: If the packet's length, the profile or the MCS is invalid.

    >>> from gnuradio import zakotfs
    >>> samples = zakotfs.modulate_packet(b"hello", "narrow-15k", mcs=10)
    >>> samples.shape, samples.dtype.name
    ((2879,), 'complex64')
    """
    packet = memoryview(data).tobytes()
    check_packet_length(len(packet))
    return Modulator(load_profile(profile), 1)([packet], mcs)


def modulate_burst(
    packets: Iterable[bytes],
    profile: ProfileLike = DEFAULT_PROFILE,
    mcs: int = DEFAULT_MCS,
    *,
    block: int = 0,
    attempt: int = 0,
    low_papr: bool = False,
) -> Array:
    """Modulate one or more packets as one burst in format 2.

    The burst is in format 3 instead if the profile asks for that, or if the MCS is 256-QAM.

    For a HARQ retransmission, pass the same packets, profile, MCS and `block` with the next
    `attempt`. That sends another redundancy version, which the receiver combines with the soft
    bits that it kept. Attempt 0 makes the receiver discard those soft bits.

    :param packets: The packets, of up to 256 kB in total.
    :param profile: A built-in profile's name, the path of a YAML file, or a :class:`Profile`.
    :param mcs: The index of the modulation and coding scheme.
    :param block: The HARQ block number, which is sent modulo 256.
    :param attempt: The number of earlier transmissions of this block.
    :param low_papr: Whether to reduce the crest factor as far as the MCS allows, and scale the
        burst to just under full scale. That raises its mean power by up to 10 dB.
    :returns: The complex64 samples at the profile's sample rate, with no silence around them.
    :raises InputError: If the packets do not fit in a burst, or an argument is invalid.

    >>> import numpy as np
    >>> from gnuradio import zakotfs
    >>> samples = zakotfs.modulate_burst([b"first", b"second"], "narrow-15k", mcs=10)
    >>> received = zakotfs.Demodulator("narrow-15k")(np.pad(samples, 4000))
    >>> [data for data, metadata in received]
    [b'first', b'second']
    """
    modulator = Modulator(load_profile(profile), 2, low_papr=low_papr)
    return modulator(as_packets(packets), mcs, block, attempt)


def modulate_symbols(symbols: ArrayLike, profile: ProfileLike = DEFAULT_PROFILE) -> Array:
    """Modulate your own data symbols, bypassing the channel code and the QAM mapper.

    Each slot of symbols becomes one burst. A receiver synchronises to these bursts and
    equalizes them, but counts their packets as failed because they hold no code word.

    :param symbols: Complex symbols of unit mean energy. They must fill a whole number of slots,
        each of which takes `profile.data_mask.sum()` symbols.
    :param profile: A built-in profile's name, the path of a YAML file, or a :class:`Profile`.
    :returns: The complex64 samples of the bursts, one after another.
    :raises InputError: If a symbol is not finite, or the symbols do not fill whole slots.

    >>> import numpy as np
    >>> from gnuradio import zakotfs
    >>> profile = zakotfs.load_profile("narrow-15k")
    >>> bpsk = np.random.default_rng(0).choice([-1, 1], profile.data_mask.sum())
    >>> zakotfs.modulate_symbols(bpsk, profile).shape
    (2879,)
    """
    link = load_profile(profile)
    values = np.ravel(symbols)
    modulator = Modulator(link, 1)
    size = modulator.encode.layout.symbols
    if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise InputError("symbols must be finite numbers")
    if not len(values) or len(values) % size:
        raise InputError(
            f"a slot of {link.name} takes {size} symbols, and {len(values)} do not fill whole slots"
        )
    slots = as_complex64(values).reshape(-1, 1, size)
    return np.concatenate([modulator.shape(uncoded_burst(link), [slot]) for slot in slots])


class Modulator:
    """Turns packets into the samples of a burst.

    From format 2 on, `slot_format` overrides the grid and the pilots of the profile.
    """

    def __init__(
        self,
        profile: Profile,
        burst_format: int,
        slot_format: SlotFormat | None = None,
        low_papr: bool = False,
    ) -> None:
        self._profile = profile
        self.encode = BurstEncoder(profile, burst_format, slot_format)
        self.shaper = BurstShaper(profile, low_papr=low_papr)

    def __call__(
        self,
        packets: Sequence[bytes],
        mcs: int,
        block: int = 0,
        attempt: int = 0,
        silence: tuple[int, int] = (0, 0),
    ) -> Array:
        """Return a burst's samples, with `silence` giving the zeros before and after them."""
        return self.shape(*self.encode(packets, mcs, block, attempt), silence)

    def shape(
        self, burst: Burst, chunks: Iterable[Array], silence: tuple[int, int] = (0, 0)
    ) -> Array:
        """Return the samples of a burst, given its data symbols in `(slots, S)` chunks."""
        profile = self._profile
        shaper = self.shaper
        position, after = silence
        out = np.empty(position + shaper.burst_samples(burst) + after, np.complex64)
        out[:position] = 0
        head = shaper.head(burst)
        out[position : position + len(head)] = head
        position += len(head)
        for symbols in chunks:
            grids = self.encode.layout.assemble(symbols)
            # A shortened last slot omits some of its frames.
            frames = grids.reshape(-1, *grids.shape[2:])[: shaper.frames_left]
            prefixes = (profile.prefix_lengths * len(symbols))[: len(frames)]
            slots = modulate(profile, idfzt(frames), prefixes, out[position:])
            position += len(shaper.slots(slots, slots))
        out[position : len(out) - after] = shaper.tail()
        out[len(out) - after :] = 0
        return out
