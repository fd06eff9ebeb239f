"""What the burst formats share, built from the words of docs/burst-format.md."""

import binascii
import itertools
import math
import struct
import zlib
from fractions import Fraction

import numpy as np

LONGEST = {1: 1056, 2: 480}
LIFTINGS = sorted((a << j, i) for i, a in enumerate([2, 3, 5, 7, 9, 11, 13, 15]) for j in range(8))


def gold(c_init, count):
    x1, x2 = [1] + [0] * 30, [c_init >> i & 1 for i in range(31)]
    for n in range(1600 + count):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return (np.array(x1) ^ x2)[1600 : 1600 + count]


def qpsk(bits):
    return ((1 - 2 * bits[0::2]) + 1j * (1 - 2 * bits[1::2])) / 2**0.5


def coded_header(fields):
    word = fields + struct.pack(">H", binascii.crc_hqx(fields, 0xFFFF))
    bits = np.unpackbits(np.frombuffer(word, np.uint8)).astype(int)
    taps = [[delay for delay in range(7) if g >> (6 - delay) & 1] for g in (0o133, 0o171, 0o165)]
    return np.concatenate([sum(np.roll(bits, delay) for delay in row) % 2 for row in taps])


def head(size, symbols, fields, seed):
    i = np.arange(size)
    known = qpsk(gold(0x5A4B01, 2 * size * (symbols - 1))).reshape(-1, size)
    carriers = np.vstack([np.exp(-1j * np.pi * i**2 / size), known])
    is_data = np.array([(h >= 2) & (i % 3 != h % 3) for h in range(symbols)])
    count = 2 * is_data.sum()
    carriers[is_data] = qpsk(np.resize(coded_header(fields), count) ^ gold(seed, count))
    return carriers


def spread_slot(size, width, energy=0.15):
    """The pilots of 14 frames with N = 1, and where their data go."""
    strip = abs(np.arange(size) - size // 2) <= width // 2
    chirp = np.exp(1j * np.pi * 9 / 8 * (np.arange(width) - (width - 1) / 2) ** 2 / width)
    pilots = np.zeros((14, size), complex)
    amplitude = (energy / (1 - energy) * (size - width) / width) ** 0.5
    pilots[:, strip] = np.outer(qpsk(gold(0x5A4B50, 28)), chirp) * amplitude
    return pilots, np.tile(~strip, (14, 1))


def samples(head_carriers, carriers, power, n):
    """A burst at 15 kHz spacing, from slots' carriers of that mean power."""
    size, short = carriers.shape[1], n * 9 // 128
    prefixes = [short] * len(head_carriers)
    prefixes += [short + n // 128 * (frame % 7 == 0) for frame in range(len(carriers))]
    tones = np.exp(2j * np.pi * np.outer(np.arange(n), np.arange(size) - size // 2) / n)
    bodies = np.vstack([head_carriers * power**0.5, carriers]) @ tones.T
    parts = [body[np.arange(-p, n)] for body, p in zip(bodies, prefixes, strict=True)]
    return np.concatenate(parts) * 0.25 / (size * power) ** 0.5


def crc24b(data):
    register = 0
    for bit in np.unpackbits(np.frombuffer(data, np.uint8)).tolist():
        register = (register << 1 ^ (0x800063 if register >> 23 ^ bit else 0)) & 0xFFFFFF
    return register.to_bytes(3)


def ldpc_bits(table, graph, message, count, version):
    """TS 38.212 5.3.2 and 5.4.2.1, by Gaussian elimination on the outside tables."""
    k, columns = len(message), (22, 10)[graph - 1]
    used = columns if graph == 1 or k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    z, index = next(pair for pair in LIFTINGS if used * pair[0] >= k)
    checks = [0] * z * (46, 42)[graph - 1]
    for edge, i in itertools.product(table, range(z)):
        place = int(edge["column"]) * z + (i + int(edge[f"shift_set{index}"])) % z
        checks[int(edge["row"]) * z + i] |= 1 << place
    pivots, word = {}, sum(bit << place for place, bit in enumerate(message.tolist()))
    for check in checks:
        while check.bit_length() in pivots:
            check ^= pivots[check.bit_length()]
        pivots[check.bit_length()] = check
    for length in sorted(pivots):
        word |= (pivots[length] & word).bit_count() % 2 << length - 1
    circle = np.arange(2 * z, columns * z + len(checks))
    circle = np.roll(circle, -z * ((0, 17, 33, 56), (0, 13, 25, 43))[graph - 1][version])
    sent = np.resize(circle[(circle < k) | (circle >= columns * z)], count)
    return np.array([word >> place & 1 for place in sent.tolist()])


def spans(left, per_frame, bits, rate):
    """Each one's frames, base graph, code blocks and bytes of the stream in each."""

    def graph_for(size):
        return 2 if rate <= 0.25 or (rate <= 0.67 and size <= 480) else 1

    while left > 0:
        graph = graph_for(left + 5)
        blocks = math.ceil(left / (LONGEST[graph] - 5))
        each = math.ceil(left / blocks)
        frames = math.ceil(math.ceil(8 * blocks * (each + 5) / bits) / per_frame)
        slots = math.ceil(frames / 14)
        frames = max(frames, 14 * (slots - 1) + 4)
        if slots > 16:
            frames = 14 * math.ceil(slots / math.ceil(slots / 16))
            room = math.floor(frames * per_frame * bits / 8)
            graph = graph_for(room)
            blocks = math.ceil(room / LONGEST[graph])
            each = room // blocks - 5
        yield frames, graph, blocks, each
        left -= blocks * each


def byte_stream(packets):
    """The stream of formats 2 and 3, and the offset of each packet in it."""
    stream, starts = b"", []
    for packet in packets:
        count = len(packet)
        starts.append(len(stream))
        stream += bytes([count] if count < 128 else [count % 128 + 128, count // 128])
        stream += packet + struct.pack(">I", zlib.crc32(packet))
    stream += bytes(-len(stream) % 8)
    return stream, starts


def data_symbols(nr_rows, constellations, stream, starts, per_frame, qm, rate, version):
    """The QAM symbols of all spans, for slots of 14 frames and a code rate in 1024ths."""
    data, at = [], 0
    plan = spans(len(stream), per_frame, Fraction(qm * rate, 1024), rate / 1024)
    for number, (frames, graph, blocks, each) in enumerate(plan):
        total, coded = frames * per_frame, []
        for block in range(blocks):
            pointer = next((start - at for start in starts if at <= start < at + each), 0xFFFF)
            message = pointer.to_bytes(2) + stream[at : at + each].ljust(each, b"\0")
            bits = np.unpackbits(np.frombuffer(message + crc24b(message), np.uint8))
            share = total // blocks + (block >= blocks - total % blocks)
            sent = ldpc_bits(
                nr_rows(f"tables/ldpc_bg{graph}.csv"), graph, bits, qm * share, version
            )
            coded.append(sent.reshape(qm, -1).T.ravel())
            at += each
        scrambled = np.concatenate(coded) ^ gold(0x5A4C0000 + 4 * number + version, qm * total)
        stride = next(p for p in itertools.count(total * 377 // 987) if math.gcd(p, total) == 1)
        data.append(np.zeros(total, complex))
        labels = scrambled.reshape(-1, qm) @ (1 << np.arange(qm))
        data[-1][np.arange(total) * stride % total] = constellations[qm][labels]
    return np.concatenate(data)


def filtered(raw, size, n):
    reach = 20 * n // size
    taps = np.sinc(1.06 * np.arange(-reach, reach + 1) * size / n) * np.kaiser(2 * reach + 1, 3)
    return np.convolve(raw, taps / taps.sum())
