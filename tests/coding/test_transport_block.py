import json

import numpy as np
import pytest
from gnuradio.zakotfs.coding import decode_transport_block, encode_transport_block
from gnuradio.zakotfs.coding.scrambler import gold_sequence
from gnuradio.zakotfs.errors import InputError
from hypothesis import given
from hypothesis import strategies as st


def from_hex(text, length):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[:length]


def certain(bits):
    return 20.0 - 40.0 * bits


@pytest.fixture(scope="module")
def cases(nr_data):
    lines = (nr_data / "vectors" / "transport_blocks.jsonl").read_text().splitlines()
    assert len(lines) == 40
    return [json.loads(line) for line in lines]


def test_encoder_matches_the_outside_vectors(cases, simd_backend):
    for case in cases:
        payload, g = from_hex(case["payload"], case["tb_size"]), case["g"]
        coded = encode_transport_block(
            payload, case["rate_x1024"] / 1024, case["qm"], g, case["rv"]
        )
        assert coded.dtype == np.uint8
        assert np.array_equal(coded, from_hex(case["coded"], g)), case["id"]
        scrambled = coded ^ gold_sequence(case["c_init"], g)
        assert np.array_equal(scrambled, from_hex(case["scrambled"], g)), case["id"]


def test_decoder_recovers_the_outside_vectors(cases, simd_backend):
    for case in cases:
        llrs = certain(from_hex(case["coded"], case["g"]))
        bits, ok = decode_transport_block(
            llrs, case["tb_size"], case["rate_x1024"] / 1024, case["qm"], case["rv"]
        )
        # Other redundancy versions need not be decodable alone, but must never pass wrongly.
        assert ok or not (case["rv"] == 0 or case["repetition"]), case["id"]
        assert not ok or np.array_equal(bits, from_hex(case["payload"], case["tb_size"]))


def crc_bits(bits, polynomial):
    length, remainder = polynomial.bit_length() - 1, 0
    for bit in [*bits.tolist(), *[0] * length]:
        remainder = remainder << 1 | bit
        remainder ^= polynomial * (remainder >> length)
    return [remainder >> i & 1 for i in reversed(range(length))]


def lifted_codes():
    """(base graph, set, Z, payload bits, rate) for each lifting size that a payload can select."""
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15)):
        for z in (base << power for power in range(8) if base << power <= 384):
            if z >= 15:
                yield 1, index, z, 22 * z - (24 if 22 * z > 3840 else 16), 0.9
            for columns, low, high in ((6, 16, 192), (8, 192, 560), (9, 560, 640), (10, 640, 3840)):
                if low < columns * z <= high:
                    yield 2, index, z, columns * z - 16, 0.2


def test_words_satisfy_the_outside_parity_checks_at_every_lifting_size(nr_rows, simd_backend):
    tables = {
        graph: [list(map(int, row.values())) for row in nr_rows(f"tables/ldpc_bg{graph}.csv")]
        for graph in (1, 2)
    }
    rng = np.random.default_rng(1)
    for graph, index, z, size, rate in lifted_codes():
        systematic, rows = (22, 46) if graph == 1 else (10, 42)
        payload = rng.integers(0, 2, size)
        message = np.append(payload, crc_bits(payload, 0x1864CFB if size > 3824 else 0x11021))
        length = message.size + (rows - 2) * z
        coded = encode_transport_block(payload, rate, 2, length + length % 2)
        sent = coded.reshape(-1, 2).T.ravel()[:length]
        assert np.array_equal(sent[: -rows * z], message[2 * z :])
        fillers = np.zeros(systematic * z - message.size, int)
        word = np.concatenate([message, fillers, sent[-rows * z :]]).reshape(-1, z)
        syndrome = np.zeros((rows, z), int)
        doubled = np.tile(word, 2)
        for row, column, *shifts in tables[graph]:
            syndrome[row] ^= doubled[column, shifts[index] % z :][:z]
        assert not syndrome.any(), (graph, z)
        llrs = certain(coded) * (rng.random(coded.size) > 0.1)
        bits, ok = decode_transport_block(llrs, size, rate, 2)
        assert ok and np.array_equal(bits, payload), (graph, z)


@given(st.integers(1, 3000), st.sampled_from([2, 4, 6, 8]), st.integers(0, 3), st.floats(0.1, 0.9))
def test_any_size_survives_a_round_trip(size, qm, rv, rate):
    payload = np.random.default_rng(size).integers(0, 2, size)
    coded = encode_transport_block(payload, rate, qm, qm * (9 * (size + 16) // qm), rv)
    bits, ok = decode_transport_block(certain(coded), size, rate, qm, rv)
    assert ok and np.array_equal(bits, payload)


@pytest.mark.parametrize(("rate", "wrong"), [(0.12, 200), (0.5, 60), (0.75, 15), (0.9, 3)])
def test_a_few_confident_errors_are_corrected(rate, wrong):
    rng = np.random.default_rng(2)
    for _ in range(50):
        payload = rng.integers(0, 2, 3752)
        llrs = 1e6 * certain(encode_transport_block(payload, rate, 2, 2 * int(1884 / rate)))
        llrs[rng.choice(llrs.size, wrong, replace=False)] *= -1
        bits, ok = decode_transport_block(llrs, payload.size, rate, 2)
        assert ok and np.array_equal(bits, payload)


@pytest.mark.parametrize("erasure", [0.0, np.nan])
def test_erasures_do_not_pass_as_the_zero_word(erasure, simd_backend):
    assert not decode_transport_block(np.full(400, erasure), 104, 0.3, 2)[1]
    assert decode_transport_block(np.full(400, np.inf), 104, 0.3, 2)[1]


def test_bits_may_be_a_list_or_any_integer_array():
    bits = np.random.default_rng(3).integers(0, 2, 80)
    expected = encode_transport_block(bits.astype(np.uint8), 0.5, 2, 200)
    for form in (bits.tolist(), bits.astype(bool), bits.astype(">i2"), np.repeat(bits, 2)[::2]):
        assert np.array_equal(encode_transport_block(form, 0.5, 2, 200), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": []}, "size .* not 0"),
        ({"bits": [0, 2]}, "0 to 1, not 2"),
        ({"bits": [0, -1]}, "0 to 1, not -1"),
        ({"bits": [0.5]}, "integers, not float64"),
        ({"bits": [[0, 1]]}, r"shape \(1, 2\)"),
        ({"bits": [0] * 9001}, "9001 bits .* 2 code blocks"),
        ({"bits": [0] * 9000, "coded_bits": 2}, "1 symbols cannot carry 2"),
        ({"code_rate": 490}, "code rate .* not 490"),
        ({"code_rate": 0}, "code rate .* 0"),
        ({"qm": 3}, "2, 4, 6 or 8, not 3"),
        ({"coded_bits": 121}, "121 coded bits"),
        ({"rv": 4}, "redundancy version .* not 4"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"bits": [1] * 24, "code_rate": 0.5, "qm": 2, "coded_bits": 120} | change
    with pytest.raises(InputError, match=message):
        encode_transport_block(**arguments)


def test_complex_llrs_are_refused():
    with pytest.raises(InputError, match="complex128"):
        decode_transport_block(np.ones(120, complex), 24, 0.5, 2)
