"""Designed profiles are opened on the test device, as each family of USRPs that it imitates."""

import pytest
from commands import refusal, run_json


@pytest.mark.parametrize("model", ["b210", "n310"])
def test_a_spacing_that_is_no_whole_number_opens(bench, model):
    bench.run("rx", "--duration", 0.01, "--profile", "hills-720k-comb", status=1, model=model)
    assert float(bench.settings()["rx_rate"]) == pytest.approx(30.72e6 / 14)


def test_a_rate_that_no_clock_gives_is_refused_with_advice_that_works(bench, tmp_path):
    path = tmp_path / "mine.yml"
    path.write_text("base: grid-32x16\nfft_size: 768\n")
    request = "rx", "--duration", 0.01, "--profile", path
    radio = "--freq", "1G", "--usrp", bench.args(model="n310")
    assert "`zakotfs design`" in refusal(*request, *radio, prefix=bench.prefix)
    run_json("design", "--bandwidth", "960k", "--delay", "5u", "--doppler", "7.5k", "--out", path)
    assert bench.run(*request, status=1, model="n310")["samples"] > 0
