"""Uses every public name and argument of release 1.0."""

from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, zakotfs

HERE = Path(__file__).parent
profile = zakotfs.load_profile(profile=HERE / "profile.yaml")
assert isinstance(profile, zakotfs.Profile)
assert (profile.sample_rate_hz, profile.bandwidth_hz, profile.slot_samples) == (
    3.84e6,
    1.44e6,
    1920,
)
assert (profile.frames_per_slot, profile.prefix_lengths[:2], profile.is_ofdm) == (
    14,
    (11, 9),
    False,
)
try:
    profile.replace(delay_bins=4)
except zakotfs.InputError as error:
    refusal = error
assert isinstance(refusal, ValueError)

frame = np.arange(12).reshape(3, 4)
assert np.allclose(zakotfs.dfzt(y=zakotfs.idfzt(x=frame), m=3), frame, atol=1e-4)

coding, bits = zakotfs.coding, np.arange(352, dtype=np.uint8) % 3 % 2
assert coding.transport_block_size(symbols=574, mcs=4) == 352
coded = coding.encode_transport_block(bits=bits, code_rate=0.3, qm=2, coded_bits=1148, rv=0)
assert np.array_equal(coding.decode_transport_block(5 - 10.0 * coded, 352, 0.3, 2)[0], bits)
codec = coding.SlotCodec(mcs=4, symbols=574)
symbols = codec.encode(payload=np.ones((1, codec.payload_bytes), np.uint8), first_slot=0)
assert codec.decode(symbols=symbols, variance=np.full((1, 574), 0.1), first_slot=0)[1].all()
assert codec.decode_soft(symbols=symbols[0], variance=np.full(574, 0.1), slot=0)[1]

settings = {"model": "TDL-D", "delay_spread_s": 85e-9, "max_doppler_hz": 100, "snr_db": 40}
settings |= {"signal_power": 0.01, "cfo_hz": 1e3, "clock_offset_ppm": 2, "seed": 1}
settings |= {"sample_rate_hz": 3.84e6, "bandwidth_hz": 1.44e6}
channel = zakotfs.Channel(**settings)
channel.redraw(seed=2)
channel.retune(snr_db=45)
burst = np.pad(zakotfs.modulate_packet(data=b"hi", profile=profile, mcs=3), 2 * channel.latency)
demodulator = zakotfs.Demodulator(profile=profile, receiver="paper")
(packet,) = demodulator(channel(burst))
assert (packet.data, demodulator.stats()["packets_ok"]) == (b"hi", 1)
assert {"snr_db", "cfo_hz", "doppler_spread_hz", "mcs", "sample"} <= set(packet.metadata)

graph, store, sink, shots = gr.top_block(), blocks.message_debug(), blocks.vector_sink_c(), []
sender = zakotfs.transmitter(profile=profile, mcs=3, gap_s=1e-4, lead_s=1e-4)
air = zakotfs.channel(**settings, redraw=True)
listener = zakotfs.receiver(
    profile=profile, receiver="turbo", live=False, on_packet=None, on_snapshot=shots.append
)
graph.connect(sender, air, listener)
graph.connect(sender, sink)
graph.msg_connect(listener, "out", store, "store")
graph.start()
air.set_snr_db(45), air.set_cfo_hz(0), air.set_max_doppler_hz(50), sender.set_mcs(5)
sender.send(b"hi", timeout_s=10)
sender.finish()
graph.wait()
assert pmt.u8vector_elements(pmt.cdr(store.get_message(0))) == list(b"hi")
assert (sender.stats()["packets_sent"], listener.stats()["packets_ok"], listener.error) == (
    1,
    1,
    None,
)
assert shots[0].delay_doppler.shape == (len(shots[0].dopplers_hz), len(shots[0].delays_s))
keys = {pmt.symbol_to_string(tag.key) for tag in sink.tags()}
assert {"tx_sob", "tx_eob", "packet_len", "burst_samples", "signal_power"} <= keys

zakotfs.packet_encoder(profile=profile, mcs=3)
zakotfs.dd_frame_source(profile=profile)
zakotfs.idfzt_precoder(delay_bins=24, doppler_bins=2)
zakotfs.burst_shaper(profile=profile, gap_s=None, lead_s=0)
zakotfs.burst_sync(profile=profile)
zakotfs.dfzt_postprocessor(delay_bins=24, doppler_bins=2)
zakotfs.dd_pilot_estimator(profile=profile, receiver="slot")
zakotfs.dd_equalizer(profile=profile, on_snapshot=None)
zakotfs.packet_decoder(profile=profile, receiver="slot", live=False, on_packet=None)
assert len(zakotfs.link_monitor().map_extent(profile)) == 4
for block in (zakotfs.zak_modulator, zakotfs.zak_demodulator):
    block(delay_bins=48, doppler_bins=15, pulse="sinc", oversampling=2, guard_samples=4)
zakotfs.file_sender(path=HERE / "message.txt", rate_bps=1e5, packet_size=10, repeat=2)
assert not zakotfs.file_receiver(path="received.bin").complete
assert callable(zakotfs.check_usrp)
print("all as in this release")
