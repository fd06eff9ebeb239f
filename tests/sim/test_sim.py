import csv
import json
import signal
import subprocess
import sys

import pytest
import scipy.stats
from commands import LIMIT_S, ZAKOTFS, refusal, run, run_json, wait_until
from gnuradio.zakotfs.channels.channel import SCENARIOS
from gnuradio.zakotfs.channels.custom_scenario import custom_scenario
from gnuradio.zakotfs.sim import journal, systems, trial
from gnuradio.zakotfs.sim.search import bler_interval

SWEEP = ["sim", "--scenario", "I,III", "--tsnr", "8:14:3", "--mcs", 12, "--slots", 600]


@pytest.fixture(scope="module")
def expected():
    return run_json(*SWEEP, "--workers", 1)


def entries(folder):
    journal = folder / "journal.txt"
    return len(journal.read_text().splitlines()) if journal.exists() else 0


def test_efficiency_is_the_delivered_bits_over_time_and_bandwidth(expected):
    # TS 38.214 gives 984 bits for 574 symbols at MCS 12; a slot is 1 ms by 720 kHz.
    for row in expected[:3]:
        assert row["se"] == pytest.approx((1 - row["bler"]) * 984 / 720)
    assert expected[0]["bler"] > expected[1]["bler"] > expected[2]["bler"]


def test_the_interval_is_clopper_pearsons():
    for errors in (0, 7, 50):
        exact = scipy.stats.binomtest(errors, 50).proportion_ci()
        assert bler_interval(errors, 50) == pytest.approx(tuple(exact))


def test_on_noise_alone_the_genie_works_within_3_db_of_capacity():
    # MCS 10 carries 1.35 bits a symbol, for which capacity is at 1.9 dB.
    rows = run_json(
        "sim",
        "--scenario",
        "awgn",
        "--receiver",
        "genie",
        "--mcs",
        10,
        "--tsnr",
        "1.9,4.9",
        "--slots",
        100,
    )
    assert [row["bler"] for row in rows] == [1, 0]


def test_the_search_ranks_the_receivers_and_stays_under_the_limit():
    rows = run_json(
        "sim", "--scenario", "III", "--receiver", "paper,slot,genie,genie-turbo", "--slots", 300
    )
    paper, slot, genie, bound = (row["se"] for row in rows)
    assert 1.2 < paper < 1.45
    assert 2.3 < slot < genie <= bound
    assert all(row["bler"] < 0.1 for row in rows)


def test_no_mcs_under_the_limit_is_zero_efficiency():
    assert run_json("sim", "--tsnr", -10, "--slots", 40)[0]["se"] == 0


@pytest.mark.parametrize(
    "flags",
    [
        "--waveform ofdm --receiver paper,slot,turbo,genie --scenario I",
        "--waveform unconstrained --scenario I,III,IV",
        "--waveform unconstrained --set pulse=sinc --scenario I",
        "--waveform ofdm --set pilot=comb --receiver slot,turbo,genie-turbo --fading jakes",
        "--sync real --packet-size 50 --receiver slot,turbo --tone 99k:5 --amplifier rapp",
        "--set doppler_bins=2 --receiver paper,slot,turbo",
        "--set window=hann --model tdl-a --delay-spread 100n --doppler 9k",
    ],
)
def test_every_system_carries_data_at_high_snr_and_none_at_low(flags):
    rows = run_json("sim", *flags.split(), "--mcs", 4, "--tsnr", "-10,30", "--slots", 20)
    assert all(row["bler"] > 0.9 for row in rows[0::2])
    assert all(row["bler"] <= 0.1 for row in rows[1::2])


def test_an_interrupted_sweep_resumes_with_any_number_of_workers(expected, tmp_path, spawn):
    process = spawn([*ZAKOTFS, *SWEEP, "--out", tmp_path, "--workers", 2], stderr=subprocess.PIPE)
    wait_until(lambda: entries(tmp_path) >= 3, process)
    process.send_signal(signal.SIGINT)
    assert b"resumes" in process.communicate(timeout=LIMIT_S)[1]
    assert entries(tmp_path) < 36
    assert run_json(*SWEEP, "--out", tmp_path, "--workers", 3) == expected
    assert entries(tmp_path) == 36
    assert json.loads((tmp_path / "results.json").read_text()) == expected
    with open(tmp_path / "results.csv") as file:
        assert [float(row["se"]) for row in csv.DictReader(file)] == [r["se"] for r in expected]


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(expected, tmp_path, spawn):
    found, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL}
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    scheduler = spawn(
        [*dask, "scheduler", *common, "--port", 0, "--scheduler-file", found], **quiet
    )
    wait_until(lambda: found.exists() and found.read_text().endswith("}"), scheduler)
    address = json.loads(found.read_text())["address"]
    workers = [
        spawn([*dask, "worker", address, *common, "--no-nanny", "--nthreads", n], **quiet)
        for n in (1, 2)
    ]
    process = spawn(
        [*ZAKOTFS, *SWEEP, "--out", tmp_path, "--scheduler", address, "--json"],
        stdout=subprocess.PIPE,
    )
    wait_until(lambda: entries(tmp_path) >= 15, process)
    workers[0].kill()
    assert json.loads(process.communicate(timeout=LIMIT_S)[0]) == expected


def test_paper_draws_four_figures(tmp_path):
    run("sim", "--paper", "--out", tmp_path, "--tsnr", 14, "--mcs", 0, "--slots", 1)
    assert sorted(p.name for p in tmp_path.glob("*[IV].png")) == [
        f"scenario-{s}.png" for s in ("I", "II", "III", "IV")
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scenario V", "Choose from"),
        ("--tsnr 0:1e9:1", "FIRST:LAST:STEP"),
        ("--set pilot_enrgy=0.2", "pilot_energy"),
        ("--set delay_bins=4 --set pilot_bins=5", "would work"),
        ("--delay-spread 300", "--delay-spread"),
        ("--waveform unconstrained --receiver turbo", "paper receiver only"),
        ("--paper", "--out"),
        ("--tone 1k:0", "add --sync real"),
        ("--sync real --receiver genie", "not in the real modem"),
        ("--packet-size 100", "needs --sync real"),
    ],
)
def test_wrong_usage_is_named(flags, message):
    assert message in refusal("sim", *flags.split())


def test_a_row_names_the_burst_format_that_was_sent():
    for mcs, sent in ((10, 1), (30, 3)):
        flags = f"--sync real --scenario awgn --burst-format 1 --mcs {mcs} --tsnr 35 --slots 1"
        (row,) = run_json("sim", *flags.split())
        assert (row["burst_format"], row["bler"]) == (sent, 0)


def test_real_synchronisation_counts_the_head_and_the_bursts_it_misses():
    flags = [
        "--sync",
        "real",
        "--scenario",
        "awgn",
        "--mcs",
        10,
        "--packet-size",
        188,
        "--burst-format",
        1,
    ]
    silent, clean = run_json("sim", *flags, "--tsnr", "-20,20", "--slots", 20)
    assert (silent["heads_missed"], silent["se"], clean["heads_missed"]) == (20, 0, 0)
    # Two slots of 1920 samples, and a head of 7 symbols of 137
    assert clean["se"] == pytest.approx(8 * 188 / ((2 * 1920 + 7 * 137) / 1.92e6) / 720e3)


@pytest.mark.parametrize("waveform", ["zak", "ofdm"])
def test_both_waveforms_search_every_spacing_and_several_pilots(waveform):
    system = systems.System(waveform, "turbo")
    options = systems.numerologies(system, "II", SCENARIOS["II"], search=True)
    for spacing_hz in (15e3, 30e3, 60e3):
        assert len({p.slot_format for p in options if p.spacing_hz == spacing_hz}) >= 6


def test_a_journal_does_not_outlive_the_code_that_wrote_it(tmp_path, monkeypatch):
    one = trial.Trial(SCENARIOS["I"], systems.Profile(), "slot", None, 14, 10, 0, 0, 0, 9)
    journal.Journal(tmp_path / "j").add(one, trial.Errors(3, 1))
    assert journal.Journal(tmp_path / "j").get(one) == trial.Errors(3, 1)
    monkeypatch.setattr(journal, "build_digest", lambda: "changed")
    assert journal.Journal(tmp_path / "j").get(one) is None


def test_a_slot_too_small_for_a_packets_checksum_is_simulated():
    flags = ["--scenario", "awgn", "--mcs", 0, "--set", "pilot_bins=39", "--slots", 30]
    rows = run_json("sim", *flags, "--tsnr=-25,20", "--workers", 1)
    assert [row["bler"] for row in rows] == [1, 0]
    assert rows[1]["se"] <= 8 * 4 / 720


def test_a_profile_a_doppler_sweep_and_ones_own_receiver(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from gnuradio import zakotfs\n"
        "deaf = zakotfs.CustomReceiver(equalizer=lambda slot: (0 * slot.received + 1 + 1j, 1))\n"
    )
    flags = ["--profile", "narrow-30k", "--doppler", "1k:5k:2k", "--mcs", 4, "--slots", 20]
    rows = run_json("sim", *flags, "--receiver", "slot,mine.py:deaf", "--out", "o", cwd=tmp_path)
    assert [row["max_doppler_hz"] for row in rows] == [1e3, 3e3, 5e3] * 2
    assert all("spacing_hz=30000" in row["settings"] for row in rows)
    assert all(0 < row["ber"] < 0.1 for row in rows[:3])
    assert [(row["bler"], round(row["ber"], 1)) for row in rows[3:]] == [(1, 0.5)] * 3
    assert {path.name for path in (tmp_path / "o").glob("*.png")} == {
        f"scenario-custom{kind}.png" for kind in ("", "-ber", "-bler")
    }


def test_a_sweep_resumes_only_while_all_that_ones_receiver_reads_is_unchanged(tmp_path):
    (tmp_path / "early.py").write_text("SCALE = 1\n")
    (tmp_path / "late.py").write_text("SCALE = 1\n")
    (tmp_path / "weights.txt").write_text("1")
    (tmp_path / "mine.py").write_text(
        "import early, numpy\n"
        "from gnuradio import zakotfs\n"
        "def equalize(slot):\n"
        "    import late\n"
        "    scale = early.SCALE * late.SCALE * numpy.loadtxt('weights.txt')\n"
        "    return 0 * slot.received + scale * (1 + 1j), 1\n"
        "mine = zakotfs.CustomReceiver(equalizer=equalize)\n"
    )
    flags = ["sim", "--receiver", "mine.py:mine", "--mcs", 4, "--slots", 1, "--workers", 1]

    def sweep():
        done = run(*flags, "--out", "o", "--json", cwd=tmp_path)
        return json.loads(done.stdout)[0]["ber"], "Resumed: 1 of 1 slots" in done.stderr

    ber, resumed = sweep()
    assert not resumed
    assert ber != 0.5
    assert sweep() == (ber, True)
    # Each change flips the sign of every symbol, and so every bit.
    changes = {"early.py": "SCALE = -1\n", "late.py": "SCALE = -1\n", "weights.txt": "-1"}
    for name, text in changes.items():
        (tmp_path / name).write_text(text)
        ber = 1 - ber
        assert sweep() == (pytest.approx(ber), False), name


def test_rows_state_the_delay_spread_and_the_doppler_that_the_channel_had():
    flags = ["--model", "cost207-tu", "--delay-spread", "10n,20n", "--doppler", 100, "--tsnr", 30]
    done = run("sim", *flags, "--fading", "cost207", "--mcs", 2, "--slots", 10, "--json")
    (row,) = json.loads(done.stdout)
    assert row["delay_spread_s"] == pytest.approx(1.07e-6, rel=0.01)
    assert row["bler"] == 0
    assert "fixed delays" in done.stderr
    noise = custom_scenario("II", "awgn", None, None, "shift")
    assert (noise.delay_spread_s, noise.max_doppler_hz) == (0, 0)
