import numpy as np
import pytest
from gnuradio.zakotfs.coding import SlotCodec, encode_transport_block
from gnuradio.zakotfs.coding.mcs import MAX_MCS, mcs_parameters
from gnuradio.zakotfs.coding.scrambler import gold_sequence
from gnuradio.zakotfs.errors import InputError
from hypothesis import given
from hypothesis import strategies as st


def transmit(codec, slots, snr_db, fading=False):
    """Returns the payload, the sent and the received symbols, and the noise variances."""
    rng = np.random.default_rng(1)
    payload = rng.integers(0, 256, (slots, codec.payload_bytes), np.uint8)
    sent = codec.encode(payload)
    gain = rng.exponential(size=sent.shape) if fading else np.ones(sent.shape)
    variance = 10 ** (-snr_db / 10) / gain
    noise = rng.normal(size=(slots, 2 * codec.symbols)).view(complex) * np.sqrt(variance / 2)
    return payload, sent, sent + noise, variance


def bler(codec, slots, snr_db, variance_error_db=0, fading=False):
    payload, _, received, variance = transmit(codec, slots, snr_db, fading)
    decoded, ok = codec.decode(received, variance * 10 ** (variance_error_db / 10))
    assert np.array_equal(decoded, payload * ok[:, None])
    return 1 - ok.mean()


def ten_percent_point(snrs_db, blers):
    """Interpolates in log BLER, as the reference does."""
    return np.interp(1, -np.log10(np.maximum(blers, 1e-4)), snrs_db)


@pytest.fixture(scope="module")
def reference_db(nr_rows):
    """The outside decoder's Es/N0 for 10% BLER at 574 symbols, by MCS."""
    curves = {}
    for row in nr_rows("vectors/awgn_bler.csv"):
        curves.setdefault(int(row["mcs"]), []).append((float(row["es_n0_db"]), float(row["bler"])))
    return {mcs: ten_percent_point(*np.transpose(curve)) for mcs, curve in curves.items()}


@pytest.mark.parametrize(("mcs", "symbols"), [(0, 37), (3, 15413), (16, 7687), (27, 3823)])
def test_encode_is_coding_scrambling_and_mapping(mcs, symbols, constellations, simd_backend):
    codec, (qm, rate) = SlotCodec(mcs, symbols), mcs_parameters(mcs)
    payload = np.random.default_rng(2).integers(0, 256, (2, codec.payload_bytes), np.uint8)
    out = np.empty((2, symbols), np.complex64)
    assert codec.encode(payload, first_slot=5, out=out) is out
    for i in range(2):
        bits = encode_transport_block(np.unpackbits(payload[i]), rate, qm, qm * symbols)
        bits ^= gold_sequence(0x5A4B0000 + 5 + i, bits.size)
        labels = bits.reshape(-1, qm) @ (1 << np.arange(qm))
        np.testing.assert_allclose(out[i], constellations[qm][labels], atol=2e-7, rtol=0)


@pytest.mark.parametrize("symbols", [574, 3822, 7686, 15414])
def test_every_mcs_decodes_at_60_db(symbols, simd_backend):
    for mcs in range(MAX_MCS + 1):
        assert bler(SlotCodec(mcs, symbols), 1, 60) == 0, mcs


@given(st.integers(0, MAX_MCS), st.integers(14, 200) | st.integers(14, 46200))
def test_any_slot_works_or_is_refused_for_its_rate(mcs, symbols):
    try:
        codec = SlotCodec(mcs, symbols)
    except InputError as error:
        assert symbols < 200 and f"MCS {mcs} does not fit {symbols} symbols" in str(error)
    else:
        assert bler(codec, 1, 60) == 0


@pytest.mark.parametrize("mcs", [4, 10, 16, 20])
@pytest.mark.statistical
def test_ten_percent_point_is_no_worse_than_the_outside_decoder(mcs, reference_db):
    snrs_db = reference_db[mcs] + np.array([-0.6, -0.4, -0.2, 0])
    blers = [bler(SlotCodec(mcs, 574), 1500, snr_db) for snr_db in snrs_db]
    print(f"MCS {mcs}: {ten_percent_point(snrs_db, blers):.2f} dB, against {snrs_db[-1]:.2f} dB")
    assert blers[0] > 0.1 > blers[-1]


@pytest.mark.parametrize("mcs", [4, 10, 16, 20])
def test_each_back_end_decodes_at_the_outside_point(mcs, reference_db, simd_backend):
    assert bler(SlotCodec(mcs, 574), 40, reference_db[mcs]) <= 0.1


@pytest.mark.parametrize("error_db", [-6, -2, 2, 6])
@pytest.mark.parametrize("mcs", [4, 16])
def test_a_wrong_variance_costs_little(mcs, error_db, reference_db):
    assert bler(SlotCodec(mcs, 574), 300, reference_db[mcs], error_db) < 0.1


@pytest.mark.parametrize("mcs", [4, 16, 20])
def test_rayleigh_fading_costs_what_capacity_predicts(mcs, reference_db):
    # Fading takes at most 2.5 dB from a Gaussian input, and somewhat more from QAM.
    assert bler(SlotCodec(mcs, 574), 300, reference_db[mcs] + 3, fading=True) < 0.1


@pytest.mark.parametrize(("mcs", "wrong"), [(0, 40), (9, 12), (16, 12), (22, 8), (28, 1)])
def test_a_few_confidently_wrong_symbols_are_corrected(mcs, wrong):
    codec, rng = SlotCodec(mcs, 574), np.random.default_rng(3)
    payload, _, received, variance = transmit(codec, 200, 60)
    for slot in received:
        slot[rng.choice(574, wrong, replace=False)] *= -1
    decoded, ok = codec.decode(received, variance)
    assert ok.all() and np.array_equal(decoded, payload)


@pytest.mark.statistical
def test_no_error_floor_just_above_the_waterfall():
    assert bler(SlotCodec(16, 574), 10000, 10.2) == 0


def test_erased_symbols_are_filled_in(simd_backend):
    codec = SlotCodec(13, 574)
    payload, _, received, variance = transmit(codec, 2, 25)
    received[:, 0::20], received[:, 1::20] = np.nan, np.inf
    for i, value in enumerate([0, -1, np.nan, np.inf], 2):
        received[:, i::20], variance[:, i::20] = 5, value
    decoded, ok = codec.decode(received, variance)
    assert ok.all() and np.array_equal(decoded, payload)


@pytest.mark.parametrize(("symbol", "variance"), [(0, 0.1), (0, 0), (1, np.nan), (np.nan, 1)])
@pytest.mark.parametrize("mcs", [0, 12, 20])
def test_an_empty_slot_fails(mcs, symbol, variance, simd_backend):
    codec = SlotCodec(mcs, 100)
    symbols, variances = np.full(100, symbol), np.full(100, variance)
    assert not codec.decode([symbols], [variances])[1].any()
    _, ok, mean, spread = codec.decode_soft(symbols, variances)
    assert not ok and np.isfinite(mean).all() and np.isfinite(spread).all()


def test_a_zero_payload_passes_in_its_own_slot_only():
    codec = SlotCodec(10, 574)
    symbols = codec.encode(np.zeros((1, codec.payload_bytes), np.uint8), first_slot=7)
    variance = np.full(symbols.shape, 0.01)
    assert [codec.decode(symbols, variance, slot)[1][0] for slot in (6, 7)] == [False, True]


def test_the_iteration_limit_holds():
    codec = SlotCodec(16, 574)
    _, _, received, variance = transmit(codec, 10, 10)
    assert not codec.decode(received, variance, max_iterations=1)[1].any()
    assert codec.decode(received, variance)[1].all()


@pytest.mark.parametrize(
    ("mcs", "snr_db", "fading"),
    [(4, -4, False), (4, -2, False), (10, 2.8, False), (16, 7.8, False), (20, 13, True)],
)
def test_soft_symbols_are_calibrated_and_beat_the_channel_alone(
    mcs, snr_db, fading, constellations
):
    codec = SlotCodec(mcs, 574)
    _, sent, received, variance = transmit(codec, 100, snr_db, fading)
    results = [codec.decode_soft(received[i], variance[i], i) for i in range(100)]
    _, ok, mean, spread = map(np.array, zip(*results, strict=True))
    assert (~ok).sum() > 30
    error = np.mean(abs(mean - sent)[~ok] ** 2)
    assert error == pytest.approx(spread[~ok].mean(), rel=0.07)
    points = constellations[codec.qm]
    odds = np.exp(-(abs(received[~ok, :, None] - points) ** 2) / variance[~ok, :, None])
    assert error < np.mean(abs(odds @ points / odds.sum(-1) - sent[~ok]) ** 2)


def test_soft_symbols_are_exact_in_the_code_blocks_that_pass(simd_backend):
    codec = SlotCodec(16, 7686)
    payload, sent, received, variance = (array[0] for array in transmit(codec, 1, 20))
    decoded, ok, mean, spread = codec.decode_soft(received, variance)
    assert ok and np.array_equal(decoded, payload)
    assert np.array_equal(mean, sent) and not spread.any()

    lost = 7686 // 3
    variance[:lost] = np.inf
    decoded, ok, mean, spread = codec.decode_soft(received, variance)
    assert not ok and not decoded.any()
    np.testing.assert_allclose(mean[:lost], 0, atol=1e-6)
    np.testing.assert_allclose(spread[:lost], 1, atol=1e-5)
    assert np.array_equal(mean[lost:], sent[lost:]) and not spread[lost:].any()


def test_no_slots_give_empty_arrays():
    codec = SlotCodec(4, 574)
    symbols = codec.encode(np.empty((0, 44), np.uint8))
    decoded, ok = codec.decode(symbols, symbols.real)
    assert (symbols.shape, decoded.shape, ok.shape) == ((0, 574), (0, 44), (0,))


PAYLOAD, ONES = np.zeros((1, 44), np.uint8), np.ones((1, 574))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: SlotCodec(35, 574), "MCS .* not 35"),
        (lambda _: SlotCodec(0, 0), "symbols .* not 0"),
        (lambda _: SlotCodec(0, 14), "28 coded bits are too few to decode 24 bits"),
        (lambda c: c.encode(PAYLOAD[0]), r"payload must be 2-dim.*\(44,\)"),
        (lambda c: c.encode(PAYLOAD[:, 1:]), r"payload .* \(1, 44\), not \(1, 43\)"),
        (lambda c: c.encode([[256] * 44]), "0 to 255, not 256"),
        (lambda c: c.encode(PAYLOAD, -1), "slot number .* not -1"),
        (lambda c: c.encode(PAYLOAD, out=ONES), "complex64 .*float64"),
        (lambda c: c.encode(PAYLOAD, out=np.empty((2, 574), np.complex64)), r"not \(2, 574\)"),
        (lambda c: c.encode(PAYLOAD, out=np.empty((1, 1148), np.complex64)[:, ::2]), "contiguous"),
        (lambda c: c.decode(ONES, ONES.T), r"variance .* not \(574, 1\)"),
        (lambda c: c.decode(ONES, 1j * ONES), "variance .* complex128"),
        (lambda c: c.decode(ONES, ONES, max_iterations=0), "max_iterations .* not 0"),
        (lambda c: c.decode_soft(ONES[0, 1:], ONES[0]), r"symbols .* not \(573,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(SlotCodec(4, 574))
