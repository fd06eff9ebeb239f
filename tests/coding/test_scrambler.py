import pytest
from gnuradio.zakotfs.coding.scrambler import gold_sequence
from gnuradio.zakotfs.errors import InputError
from hypothesis import example, given
from hypothesis import strategies as st


@given(st.integers(0, 2**31 - 1), st.integers(0, 3000))
@example(0, 63)
@example(2**31 - 1, 70001)
def test_sequence_follows_the_definition(c_init, length):
    x1, x2 = [1] + [0] * 30, [c_init >> i & 1 for i in range(31)]
    for n in range(1600 + length - 31):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    expected = [a ^ b for a, b in zip(x1[1600:], x2[1600:], strict=True)]
    assert gold_sequence(c_init, length).tolist() == expected


@pytest.mark.parametrize(
    ("c_init", "length", "message"), [(2**31, 1, "c_init .* 2147483648"), (0, -1, "length .* -1")]
)
def test_bad_input_is_named(c_init, length, message):
    with pytest.raises(InputError, match=message):
        gold_sequence(c_init, length)
