"""Uses the public names, arguments and flags that release 3.0 added."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, zakotfs
from PyQt5 import QtWidgets

HERE = Path(__file__).parent
MESSAGE = (HERE / "message.txt").read_bytes()
PACKETS = [b"one", b"two" * 200]

# Designed profiles, burst format 3, and one result for each burst
for waveform in ("zak", "ofdm"):
    profile = zakotfs.design_profile(
        bandwidth_hz=360e3, max_delay_s=10e-6, max_doppler_hz=4000, waveform=waveform
    )
    assert profile.burst_format == 3 and profile.is_ofdm == (waveform == "ofdm")
    burst = zakotfs.modulate_burst(PACKETS, profile, 6, block=5)
    air = zakotfs.Channel(
        profile.sample_rate_hz,
        profile.bandwidth_hz,
        model="COST207-TU",
        fading="cost207",
        max_doppler_hz=4000,
        snr_db=30,
        signal_power=np.mean(abs(burst) ** 2),
    )
    demodulator = zakotfs.Demodulator(profile, "turbo", keep_symbols=True)
    (result,) = demodulator.bursts(air(np.pad(burst, 2000))) + demodulator.flush()
    assert isinstance(result, zakotfs.BurstResult) and result.mcs == 6
    assert [data for data, _ in result.packets] == PACKETS
    assert result.is_decoded and not result.is_truncated and isinstance(result.findings, dict)
    assert (result.header.block, result.header.attempt) == (5, 0)
    assert abs(result.sample - 2000 - air.latency) < 30
    assert abs(result.duration_s * profile.sample_rate_hz / len(burst) - 1) < 0.1
    assert {"snr_db", "cfo_hz", "doppler_spread_hz", "delay_spread_s"} <= result.measurements.keys()
    assert result.received_power[0] > result.noise_power[0] > 0 and result.symbols.size

for name in ("hills-720k", "hills-720k-comb", "city-720k", "city-720k-comb"):
    assert zakotfs.load_profile(name).burst_format == 3
assert zakotfs.load_profile(HERE / "profile.yaml").prefix_samples == 9

# A reduced crest factor and 256-QAM
profile = zakotfs.load_profile("narrow-15k")
for mcs in (2, 29):
    burst = zakotfs.modulate_burst(PACKETS, profile, mcs, low_papr=True)
    assert 0.9 < abs(burst).max() <= 1
    assert [data for data, _ in zakotfs.Demodulator(profile)(np.pad(burst, 999))] == PACKETS

# Channels from files, and the blocks
for paths in ("paths.csv", "sounded.npz"):
    graph, got = gr.top_block(), []
    tx = zakotfs.transmitter(profile, 4, burst_format=2, low_papr=True)
    air = zakotfs.channel(1.92e6, 720e3, snr_db=25, paths=HERE / paths)
    rx = zakotfs.receiver(profile, on_packet=lambda data, _, got=got: got.append(data))
    graph.connect(tx, air, rx)
    assert tx.send_burst(PACKETS)
    tx.finish()
    graph.run()
    assert got == PACKETS

np.save("taps.npy", [[1, 0.5]] * 20)
spacings = {"time_spacing_s": 1e-3, "delay_spacing_s": 1 / 1.92e6}
assert zakotfs.Channel(1.92e6, paths="taps.npy", **spacings)(burst).any()
zakotfs.channel(1.92e6, 720e3, paths="taps.npy", **spacings)
zakotfs.burst_shaper(profile, low_papr=True)
zakotfs.dd_pilot_estimator(profile, antennas=2)
zakotfs.dd_equalizer(profile, antennas=2)
zakotfs.packet_decoder(profile, antennas=2)
zakotfs.link_station(open=True, low_papr=True)

os.environ["QT_QPA_PLATFORM"] = "offscreen"
application = QtWidgets.QApplication([])
dashboard = zakotfs.dashboard(titles=("A", "B"), show_packets=True, show_readouts=False)
assert isinstance(dashboard.widget(), QtWidgets.QWidget)
graph, rx = gr.top_block(), zakotfs.receiver(profile)
graph.connect(blocks.vector_source_c(burst), rx)
for output, port in (("monitor", "monitor"), ("monitor", "monitor2"), ("out", "packets")):
    graph.msg_connect(rx, output, dashboard, port)


# The commands, and the keys of this release's result files
def output_of(line, *more):
    args = [sys.executable, "-m", "gnuradio.zakotfs", *line.split(), *more]
    return subprocess.check_output(args, text=True, timeout=60)


def command(line, *more):
    return json.loads(output_of(line, *more, "--json"))


command("rx --profile hills-720k --out copy", HERE / "hills.wav")
assert Path("copy").read_bytes() == MESSAGE
command("loopback --low-papr --cfo 2k --paths", HERE / "paths.csv", HERE / "message.txt")

then = json.loads((HERE / "design.json").read_text())
now = command("design --bandwidth 360k --delay 10u --doppler 4k --waveform zak --out p.yaml")
assert then.keys() <= now.keys() and then["zak"].keys() <= now["zak"].keys()
assert zakotfs.load_profile("p.yaml").max_doppler_hz == 4000

then = json.loads((HERE / "map.json").read_text())
now = command("sim --map --delay 5u --doppler 3k --slots 2 --packet-size 300 --workers 1")
assert then.keys() <= now.keys() and then["settings"].keys() <= now["settings"].keys()
assert all(then[part][0].keys() <= now[part][0].keys() for part in ("cells", "rows"))

# These flags need a radio, a network or a display, so only their presence is checked.
for line, flags in {
    "rx": "--soapy --ppm --device-rate --setting --gui",
    "link": "--role --freq --soapy --rx-soapy --rx-ppm --low-papr --gui",
    "link demo": "--stations --paths --time-spacing --delay-spacing",
    "design": "--speed --freq",
}.items():
    assert set(flags.split()) <= set(output_of(line, "--help").split())
print("all as in this release")
