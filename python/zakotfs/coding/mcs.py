"""The modulation and coding schemes (MCS) and the transport block sizes of 3GPP TS 38.214."""

from bisect import bisect_left

from ..errors import check_integer

# MCS 0 to MAX_MCS use up to 64-QAM. Every burst format carries them, every release reads them, and
# a sweep or a search covers them by default.
MAX_MCS = 28
# The MCS above MAX_MCS use 256-QAM. Only the header of burst format 3 can state them.
MAX_256QAM_MCS = 34
_MAX_SYMBOLS = 1 << 20

# fmt: off
# Table 5.1.3.1-1 gives each MCS's bits per symbol, and its code rate times 1024.
_SCHEMES = (
    (2, 120), (2, 157), (2, 193), (2, 251), (2, 308), (2, 379), (2, 449), (2, 526), (2, 602),
    (2, 679), (4, 340), (4, 378), (4, 434), (4, 490), (4, 553), (4, 616), (4, 658), (6, 438),
    (6, 466), (6, 517), (6, 567), (6, 616), (6, 666), (6, 719), (6, 772), (6, 822), (6, 873),
    (6, 910), (6, 948),
    # MCS 29 to 34 are entries 22 to 27 of table 5.1.3.1-2.
    (8, 754), (8, 797), (8, 841), (8, 885), (8, 916.5), (8, 948),
)
# Table 5.1.3.2-1 lists the transport block sizes up to 3824 bits.
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176,
    184, 192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480,
    504, 528, 552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128,
    1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864,
    1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976,
    3104, 3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on


def check_mcs(mcs: object) -> int:
    """Return `mcs` as an int, or raise InputError if it is not an index of the MCS table."""
    return check_integer("MCS", mcs, 0, MAX_256QAM_MCS)


def mcs_parameters(mcs: int) -> tuple[int, float]:
    """Return the bits per QAM symbol and the target code rate of `mcs`."""
    qm, rate_x1024 = _SCHEMES[check_mcs(mcs)]
    return qm, rate_x1024 / 1024


def transport_block_size(symbols: int, mcs: int) -> int:
    r"""Return the number of payload bits that `symbols` QAM symbols carry at an MCS.

    With :math:`Q_m` bits per symbol and code rate :math:`R`, it quantises

    .. math:: N_\mathrm{info} = N_\mathrm{RE} \, Q_m \, R

    as TS 38.214 5.1.3.2 does for one layer, but without the limit per resource block.

    :param symbols: The number of data symbols, :math:`N_\mathrm{RE}`.
    :param mcs: The index of the modulation and coding scheme.
    :returns: The size in bits, which is always a multiple of 8.

    >>> from gnuradio.zakotfs import coding
    >>> coding.transport_block_size(574, mcs=10)
    768
    """
    qm, code_rate = mcs_parameters(mcs)
    # This product is exact in floating point, because the rate is a multiple of 1/2048.
    information = check_integer("the number of symbols", symbols, 1, _MAX_SYMBOLS) * qm * code_rate
    if information <= _SMALL_SIZES[-1]:
        step = 1 << max(3, _floor_log2(information) - 6)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, information // step * step)]
    # Larger blocks have a 24-bit CRC, and must divide into equal code blocks of whole bytes.
    # Without its own CRC, a code block holds 3816 bits in base graph 2 and 8424 in base graph 1.
    step = 1 << (_floor_log2(information - 24) - 5)
    with_crc = max(3840, int((information - 24) / step + 0.5) * step) + 24
    if code_rate <= 1 / 4:
        blocks = _ceil_div(with_crc, 3816)
    else:
        blocks = _ceil_div(with_crc, 8424) if with_crc - 24 > 8424 else 1
    return 8 * blocks * _ceil_div(with_crc, 8 * blocks) - 24


def _floor_log2(value: float) -> int:
    return int(value).bit_length() - 1


def _ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
