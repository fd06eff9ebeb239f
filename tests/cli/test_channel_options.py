"""The channel options that `loopback`, `sim`, `measure` and `link demo` share."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from commands import ROOT, output_of
from gnuradio import zakotfs
from gnuradio.zakotfs.cli import link_demo, loopback, measure, sim, sound
from gnuradio.zakotfs.errors import InputError

COMMANDS = loopback.command, sim.command, measure.command, link_demo.demo
SHARED = "scenario snr tsnr doppler delay-spread model fading cfo paths time-spacing delay-spacing"
SHARED += " tone band pulses amplifier antennas"
# The strongest path is not the first, and none lies on a sample.
PATHS = [(0, -700, -5), (0.7e-6, 300, 0), (2.1e-6, 1700, -9)]
TABLE = "Delay (us);Doppler (Hz);Power (dB)\n0;-700;-5\n0,7;300;0\n2,1;1700;-9\n"


def invoke(module, *args):
    """Runs a command in this process, which spares each test the start of Python."""
    return CliRunner().invoke(module.command, list(map(str, args)), catch_exceptions=False)


def result_of(module, *args):
    done = invoke(module, *args, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(np.random.default_rng(3).bytes(1000))
    (tmp_path / "paths.csv").write_text(TABLE, "utf-16")


def check_paths(burst, paths=PATHS):
    """The sounder reports the strongest path first, and the others relative to it."""
    paths = np.array(sorted(paths, key=lambda path: -path[2]))
    found = [[path["delay_s"], path["doppler_hz"], path["power_db"]] for path in burst["paths"]]
    assert len(found) == len(paths)
    assert (abs(found - (paths - paths[0])) < [20e-9, 5, 0.2]).all(), found


def test_every_command_has_the_same_options():
    for command in COMMANDS:
        flags = {flag for option in command.params for flag in option.opts}
        assert {f"--{name}" for name in SHARED.split()} <= flags


@pytest.mark.parametrize("name", ["h.npz", "h.mat", "h.npy"])
def test_an_impulse_response_from_sound_gives_the_same_paths_through_loopback(name):
    result_of(loopback, "file", "--paths", "paths.csv", "--recording", "first")
    (first,) = result_of(sound, "first")["bursts"]
    check_paths(first)
    summary = invoke(sound, "first", "--out", name).stdout
    spacings = summary.partition("Spacings:")[2].split()
    assert bool(spacings) == (name == "h.npy")

    flags = "--paths", name, *spacings, "--repeat", 2, "--recording", "again.wav"
    result = result_of(loopback, "file", *flags)
    assert (result["scenario"], result["profile"]) == ("custom", "narrow-15k")
    bursts = result_of(sound, "again.wav")["bursts"]
    assert len(bursts) == 2
    for burst in bursts:
        check_paths(burst)


def test_the_paths_that_release_2_0_saved_as_arrays_are_played():
    keys = "path_delay_s", "path_doppler_hz", "path_power_db"
    arrays = dict(zip(keys, np.transpose(PATHS), strict=True))
    np.savez("old.npz", **arrays, path_phase_rad=np.zeros(3), response=np.ones((9, 9)))
    result_of(loopback, "file", "--paths", "old.npz", "--doppler", 850, "--recording", "r")
    halved = [(delay_s, shift_hz / 2, level_db) for delay_s, shift_hz, level_db in PATHS]
    check_paths(result_of(sound, "r")["bursts"][0], halved)


def test_loopback_applies_the_offset_and_the_snr():
    result = result_of(loopback, "file", "--model", "awgn", "--cfo", "-2k", "--tsnr", 17)
    assert result["cfo_hz"] == pytest.approx(-2000, abs=40)
    assert result["snr_db"] == pytest.approx(17, abs=0.7)


def test_loopback_designs_a_profile_for_a_channel_beyond_the_scenarios():
    result = result_of(loopback, "file", "--model", "COST207-HT", "--doppler", "4k", "--mcs", 4)
    assert result["complete"]
    assert result["profile"] == "zak-720k-17.2us-4000hz"


@pytest.fixture
def flat(tmp_path):
    """One steady path with a path loss, 200 us into the taps and over a faint floor."""
    taps = np.full((300, 260), 1e-9, complex)
    taps[:, 200] = 3e-6 * np.exp(2j * np.pi * 0.002 * np.arange(300))
    np.savez("flat.npz", impulse_response=taps, time_spacing_s=1e-4, delay_spacing_s=1e-6)
    return "--paths", "flat.npz"


@pytest.mark.parametrize("flags", ["", "--sync real --packet-size 50", "--waveform unconstrained"])
def test_sim_finds_a_flat_response_to_be_noise_alone(flat, flags):
    """QPSK at a rate of 0.3 needs about 0 dB, so both sides of that show the gain to be right."""
    flags = *flags.split(), "--mcs", 4, "--snr", "-5,8", "--slots", 2, "--workers", 1
    rows = result_of(sim, *flat, *flags, "--set", "doppler_bins=1")
    assert [(row["model"], row["bler"]) for row in rows] == [("flat.npz", 1), ("flat.npz", 0)]


def test_sim_sweeps_a_files_doppler_and_tells_the_genie_the_offset():
    flags = "--mcs", 16, "--snr", 25, "--slots", 4, "--workers", 1, "--receiver", "genie"
    rows = result_of(sim, "--paths", "paths.csv", "--doppler", "0,1k", "--cfo", 900, *flags)
    assert [(row["max_doppler_hz"], row["cfo_hz"], row["bler"]) for row in rows] == [
        (0, 900, 0),
        (1000, 900, 0),
    ]


def test_measure_plays_a_response_and_adds_interference(flat):
    flags = *flat, "--waveform", "zak", "--mcs", 4, "--bursts", 2, "--snr", 15, "--cfo", "3k"
    (row,) = result_of(measure, *flags)["rows"]
    assert row["packets_ok"] == 2
    assert row["snr_db"] == pytest.approx(15, abs=1)
    (row,) = result_of(measure, *flags, "--band", "0:1.5M:-5")["rows"]
    # The band's density is 5 + 3.2 dB under the signal's, and adds to the noise at 15 dB.
    assert row["snr_db"] == pytest.approx(7.4, abs=1)


def test_measure_takes_a_scenario_and_an_amplifier():
    flags = "--waveform", "zak", "--mcs", 4, "--bursts", 1, "--snr", 40
    settings = result_of(measure, *flags, "--scenario", "iii")["settings"]
    assert (settings["model"], settings["dopplers_hz"]) == ("TDL-D", [6480])
    assert settings["profile"]["name"] == "narrow-30k"
    driven, relaxed = (
        result_of(measure, *flags, "--amplifier", f"rapp:{db}")["rows"][0]["evm_db"]
        for db in (0, 20)
    )
    assert driven > relaxed + 10


@pytest.mark.parametrize(
    ("module", "flags", "message"),
    [
        (loopback, "--doppler 1k,2k", "--doppler takes one value"),
        (loopback, "--paths paths.csv --model TDL-A", "takes the place of --model"),
        (loopback, "--time-spacing 1m", "describe the file of --paths"),
        (loopback, "--scenario awgn --doppler 1k", "noise alone"),
        (loopback, "--delay-spread 0.3", "Check the units"),
        (loopback, "--paths paths.csv --out paths.csv", "is the input"),
        (sim, "--paths paths.csv --map", "does not apply to --map"),
        (sim, "--paths paths.csv --scenario I,II", "not several"),
        (sim, "--paths flat.npz --receiver genie", "lists none"),
        (measure, "--tone 1k:0 --end send --recording r", "only for a simulated channel"),
        (measure, "--antennas 2 --correlation 0.5", "one fading for both antennas"),
    ],
)
def test_contradictions_are_named(module, flags, message, flat):
    with pytest.raises(InputError, match=message):
        invoke(module, *flags.split())


def test_grc_makes_a_channel_from_a_file_and_a_users_receiver(tmp_path):
    (tmp_path / "own.py").write_text(
        "from gnuradio import zakotfs\nmine = zakotfs.CustomReceiver()"
    )
    np.save("h.npy", np.ones((2, 2)))
    file = {"paths_file": "h.npy", "time_spacing_s": "1e-3", "delay_spacing_s": "1e-6"}
    blocks = [
        ("source", "blocks_null_source", {}),
        ("own", "zakotfs_channel", {"sample_rate_hz": "1.92e6"} | file),
        ("usual", "zakotfs_channel", {"sample_rate_hz": "1.92e6"}),
        ("rx", "zakotfs_receiver", {"receiver": "own", "own_receiver": "own.py:mine"}),
        ("rx2", "zakotfs_receiver", {"receiver": "'turbo'"}),
    ]
    state = {"states": {"state": "enabled", "coordinate": [0, 0], "rotation": 0}}
    pairs = ("source", "own"), ("own", "rx"), ("source", "usual"), ("usual", "rx2")
    graph = {
        "options": {"parameters": {"id": "trial", "generate_options": "no_gui"}} | state,
        "blocks": [{"name": n, "id": i, "parameters": p} | state for n, i, p in blocks],
        "connections": [[first, "0", second, "0"] for first, second in pairs],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "trial.grc").write_text(json.dumps(graph))
    output_of(["env", f"GRC_BLOCKS_PATH={ROOT / 'grc'}", "grcc", "-o", tmp_path, "trial.grc"])
    code = (tmp_path / "trial.py").read_text()
    assert "'own.py:mine'" in code
    assert "'turbo'" in code
    assert code.count("model='TDL-C'") == 1
    made = {"__name__": "trial"}
    exec(code, made)
    top = made["trial"]()
    assert top.own.latency > top.usual.latency == zakotfs.Channel(1e6).latency
