import pytest
from gnuradio.zakotfs.coding import transport_block_size
from gnuradio.zakotfs.coding.mcs import MAX_MCS, check_mcs, mcs_parameters
from gnuradio.zakotfs.errors import InputError
from hypothesis import given
from hypothesis import strategies as st


def test_schemes_match_the_outside_table(nr_rows):
    table = [(int(r["qm"]), int(r["rate_x1024"]) / 1024) for r in nr_rows("tables/mcs_table1.csv")]
    assert [mcs_parameters(mcs) for mcs in range(MAX_MCS + 1)] == table


def test_small_sizes_are_those_of_the_outside_table(nr_rows):
    sizes = {transport_block_size(symbols, 0) for symbols in range(1, 16316)}
    assert sorted(sizes) == [int(row["tbs"]) for row in nr_rows("tables/tbs_table.csv")]


def test_sizes_match_the_outside_simulation(nr_rows):
    for row in nr_rows("vectors/awgn_bler.csv"):
        assert transport_block_size(int(row["symbols"]), int(row["mcs"])) == int(row["tb_size"])


@pytest.mark.parametrize(
    ("symbols", "mcs", "size"),
    [
        # N_info = 3825.0 rounds to 59 * 64, below the floor of 3840; two code blocks.
        (16320, 0, 3848),
        # N_info = 4687.5 rounds to 36 * 128; at this rate, two code blocks.
        (20000, 0, 4616),
        # N_info = 19755.4 rounds to 39 * 512; three code blocks.
        (7686, 16, 19968),
        # N_info = 256626.6 rounds to 63 * 4096; 31 code blocks.
        (46200, 28, 258144),
    ],
)
def test_large_sizes_match_worked_examples(symbols, mcs, size):
    assert transport_block_size(symbols, mcs) == size


@given(st.integers(1000, 46200), st.integers(0, MAX_MCS))
def test_size_is_whole_bytes_near_the_target_rate(symbols, mcs):
    qm, rate = mcs_parameters(mcs)
    size = transport_block_size(symbols, mcs)
    assert size % 8 == 0
    # The widest step of the table at these sizes, from 928 to 984, is 6%.
    assert size == pytest.approx(symbols * qm * rate, rel=0.065)


@pytest.mark.parametrize("mcs", [-1, 35, 1.5, True, "3", None])
def test_a_bad_mcs_is_named(mcs):
    with pytest.raises(InputError, match=f"MCS .* not {mcs!r}"):
        check_mcs(mcs)
