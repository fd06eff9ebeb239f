import numpy as np
import pytest
from gnuradio.zakotfs.receive.equalize.unconstrained import UnconstrainedModem, dzt, idzt
from gnuradio.zakotfs.waveform.pulse_shaping import PulseShaper
from helpers import error_db, gaussian


def test_sinc_pulses_at_the_critical_rate_give_the_idzt():
    frame, shaper = gaussian(np.random.default_rng(0), 12, 5), PulseShaper(12, 5, "sinc", 1)
    pulses = np.exp(2j * np.pi * np.outer(np.arange(5), np.arange(5)) / 5) / 5**0.5
    centred = (frame @ pulses).T.ravel() * (-1) ** np.arange(60)
    np.testing.assert_allclose(shaper.modulate(frame), centred, atol=1e-5)
    np.testing.assert_allclose(shaper.demodulate(centred), frame, atol=1e-5)


def test_a_gauss_sinc_pulse_has_its_formula_and_98_8_percent_in_band():
    frame, shaper = np.zeros((200, 1)), PulseShaper(200, 1, "gauss-sinc", 4)
    frame[100] = 1
    packet = shaper.modulate(frame)
    x = (np.arange(shaper.samples) - shaper.skirt) / 4 - 100
    np.testing.assert_allclose(
        abs(packet) / abs(packet).max(), abs(np.sinc(x) * np.exp(-0.044 * x**2)), atol=1e-3
    )
    spectrum = abs(np.fft.fft(packet, 8192)) ** 2
    inside = abs(np.fft.fftfreq(8192, 1 / 4)) < 0.5
    assert spectrum[inside].sum() / spectrum.sum() == pytest.approx(0.988, abs=0.002)


@pytest.mark.parametrize("pulse", ["sinc", "gauss-sinc"])
def test_the_demodulator_is_the_matched_filter(pulse):
    rng, shaper = np.random.default_rng(1), PulseShaper(16, 6, pulse)
    frame, samples = gaussian(rng, 16, 6), gaussian(rng, shaper.samples)
    assert np.vdot(shaper.modulate(frame), samples) == pytest.approx(
        np.vdot(frame, shaper.demodulate(samples)), rel=1e-4
    )


@pytest.mark.parametrize(("m", "n"), [(30, 8), (240, 1)])
def test_the_banded_solve_equals_dense_mmse_with_the_filtered_noise(m, n):
    rng, modem = np.random.default_rng(2), UnconstrainedModem(m, n, 2, "gauss-sinc")
    shaper, size = modem.shaper, m * n
    packet = shaper.modulate(modem.assemble(gaussian(rng, modem.symbols)))
    echo = 0.5 * np.roll(packet, 3) * np.exp(0.3j * n * np.arange(len(packet)) / len(packet))
    frame = shaper.demodulate(packet + echo + 0.1 * gaussian(rng, len(packet)))

    pilot = modem.assemble(np.zeros(modem.symbols)).ravel()
    is_data = modem.assemble(np.ones(modem.symbols)).ravel() != pilot
    points = np.eye(size).reshape(size, m, n)
    matrix = dzt((modem.channel_matrix(frame) @ idzt(points).T).T, m).reshape(size, size).T
    noise = modem.noise(frame) * shaper.demodulate(shaper.modulate(points)).reshape(size, size).T
    data = matrix[:, is_data]
    weights = np.linalg.solve(data @ data.conj().T + noise, data).conj().T
    gain = np.diagonal(weights @ data).real
    symbols, variance = modem.equalize(frame)
    assert error_db(symbols, weights @ (frame.ravel() - matrix @ pilot) / gain) < -35
    np.testing.assert_allclose(variance, 1 / gain - 1, rtol=0.15)
