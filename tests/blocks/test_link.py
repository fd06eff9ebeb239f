"""The `transmitter` and `receiver` blocks, joined in a flowgraph."""

import gc
import random
import threading
import time
import types

import numpy as np
import pmt
import pytest
from commands import wait_until
from flowgraphs import Link, Messages, await_end, pdu, receive, run_graph, transmit
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.blocks._plumbing import packet_queue
from gnuradio.zakotfs.receive import pacing
from helpers import NARROW_AND_WIDE, PROFILES, bursts, make_channel, random_packets


def run_link(packets, *args, **options):
    link = Link([pdu(packet) for packet in packets], *args, **options)
    run_graph(link)
    return link


@pytest.mark.parametrize("mcs", [0, 16, 28])
@pytest.mark.parametrize("name", [*PROFILES, "narrow-15k-ofdm", "10mhz-ofdm"])
def test_every_profile_carries_every_size_and_ends_by_itself(name, mcs):
    packets = [random.Random(size).randbytes(size) for size in (1, 1500, 65535, 2)]
    link = run_link(packets, name, mcs)
    assert link.packets() == packets
    for metadata, _ in link.pdus():
        assert metadata["mcs"] == mcs
        assert metadata["snr_db"] > 20
        assert abs(metadata["cfo_hz"]) + metadata["doppler_spread_hz"] < 200


@pytest.mark.parametrize("chunk", [61, 1921, 100000])
def test_ten_thousand_packets_back_to_back(chunk):
    packets = random_packets(10000, 20)
    chopper = blocks.copy(gr.sizeof_gr_complex)
    chopper.set_max_noutput_items(chunk)
    count = len(packets) if chunk > 100 else 1000
    assert run_link(packets[:count], between=[chopper], gap_s=0).packets() == packets[:count]


@pytest.mark.parametrize("most", [1, 7, 1000])
def test_a_limit_on_the_whole_scheduler_loses_nothing(most):
    packets = random_packets(30, 300)
    link = Link([pdu(packet) for packet in packets])
    run_graph(link, most)
    assert link.packets() == packets


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_one_pdu_comes_out_alone_and_the_mcs_changes_while_running(name):
    link, control = Link([], name, 3, end=False), Messages([], end=False)
    link.msg_connect(control, "out", link.tx, "mcs")
    link.start()
    link.source.publish(pdu(b"one"))
    link.await_packets(1)
    link.tx.set_mcs(20)
    link.source.publish(pdu(b"two"))
    link.await_packets(2)
    for wrong_then_right in (pmt.intern("fast"), pmt.from_long(35), pmt.from_long(7)):
        control.publish(wrong_then_right)

    def next_is_at_mcs_7():
        count = len(link.pdus())
        link.source.publish(pdu(b"more"))
        link.await_packets(count + 1)
        return link.pdus()[-1][0]["mcs"] == 7

    wait_until(next_is_at_mcs_7)
    link.stop()
    await_end(link)
    assert [(meta["mcs"], data) for meta, data in link.pdus()[:2]] == [(3, b"one"), (20, b"two")]


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_bad_pdus_are_reported_and_the_next_passes(name):
    floats = pmt.cons(pmt.make_dict(), pmt.init_f32vector(2, [1, 2]))
    link = Link(
        [pdu(b""), pdu(bytes(65536)), floats, pmt.intern("text"), pmt.PMT_NIL, pdu(b"good")], name
    )
    run_graph(link)
    assert link.packets() == [b"good"]
    assert link.tx.stats()["packets_rejected"] == 5


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_a_source_faster_than_the_radio_fills_a_bounded_queue(name, monkeypatch):
    monkeypatch.setattr(packet_queue, "MAX_BYTES", 1 << 20)
    graph, sender = gr.top_block(), zakotfs.transmitter(name, 0)
    graph.msg_connect(Messages([pdu(bytes(60000))] * 100, end=False), "out", sender, "in")
    graph.connect(sender, blocks.throttle(8, 1000), blocks.null_sink(8))
    graph.start()
    wait_until(lambda: sender.stats()["packets_dropped"] >= 75)
    graph.stop()
    await_end(graph)
    assert sender.stats()["packets_sent"] < 8


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_flowgraphs_survive_collection_and_a_restart(name):
    graph, store, source = gr.top_block(), blocks.message_debug(), Messages([], end=False)

    def wire():
        sender, listener = zakotfs.transmitter(name, 10), zakotfs.receiver(name, "turbo")
        graph.msg_connect(source, "out", sender, "in")
        graph.connect(sender, zakotfs.channel(zakotfs.load_profile(name).sample_rate_hz), listener)
        graph.msg_connect(listener, "out", store, "store")

    wire()
    for turn in range(1, 4):
        gc.collect()
        graph.start()
        gc.collect()
        source.publish(pdu(b"turn %d" % turn))
        wait_until(lambda turn=turn: store.num_messages() >= turn)
        graph.stop()
        await_end(graph)
    assert bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(2)))) == b"turn 3"


@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_a_stop_in_mid_burst_costs_no_later_packet(name):
    link = Link([], name, 0, end=False)
    link.start()
    packets = random_packets(6, 30000)
    for packet in packets:
        link.tx.send(packet)
    link.await_packets(1)
    link.stop()
    await_end(link)
    link.start()
    link.tx.send(b"after")
    wait_until(lambda: b"after" in link.packets())
    link.stop()
    await_end(link)
    assert set(link.packets()) <= {*packets, b"after"}


@pytest.mark.parametrize("window", ["rectangular", "hann"])
@pytest.mark.parametrize("name", ["narrow-30k", "5mhz-ofdm"])
def test_the_stock_chain_gives_the_librarys_samples_and_tags_them(name, window):
    profile, packets = zakotfs.load_profile(name).replace(window=window), random_packets(3, 2500)
    samples, tags = transmit(packets, profile, 5, gap_s=1e-4, lead_s=2e-4)
    starts, lengths = (
        {t.offset: t.value for t in tags if t.key == key} for key in ("burst_samples", "packet_len")
    )
    for packet, (start, count) in zip(packets, starts.items(), strict=True):
        expected = zakotfs.modulate_packet(packet, profile, 5)
        np.testing.assert_allclose(samples[start : start + count], expected, atol=2e-6)
    assert sum(lengths.values()) == len(samples)
    assert [t.offset for t in tags if t.key == "tx_sob"] == list(lengths)
    assert [t.offset for t in tags if t.key == "tx_eob"] == [a + n - 1 for a, n in lengths.items()]


def test_a_live_turbo_receiver_sheds_passes_and_keeps_its_samples(monkeypatch):
    packets = random_packets(150, 90)
    samples = make_channel("narrow-15k", "II", snr_db=12)(bursts(packets, "narrow-15k", 14))
    plain, patient = (receive(samples, "narrow-15k", receiver=kind) for kind in ("slot", "turbo"))
    # On this clock each batch is on time, but any turbo pass would start an hour too late.
    clock = types.SimpleNamespace(monotonic=lambda: 0.0)
    update = pacing.Pacer.update

    def update_on_time(pacer, *arguments):
        clock.monotonic = lambda: 0.0
        update(pacer, *arguments)
        clock.monotonic = lambda: 3600.0

    monkeypatch.setattr(pacing, "time", clock)
    monkeypatch.setattr(pacing.Pacer, "update", update_on_time)
    assert receive(samples, "narrow-15k", receiver="turbo", live=True) == plain
    assert set(plain) < set(patient)


def test_an_exception_in_a_block_ends_the_flowgraph_and_is_kept():
    link = run_link(random_packets(200, 500), on_packet=lambda data, metadata: 1 / 0)
    assert isinstance(link.rx.error, ZeroDivisionError)


def test_a_file_crosses_between_the_file_blocks(payload, tmp_path):
    graph, sender, listener = gr.top_block(), zakotfs.transmitter(), zakotfs.receiver()
    saver = zakotfs.file_receiver(tmp_path / "out")
    graph.msg_connect(zakotfs.file_sender(payload, 1e8), "out", sender, "in")
    graph.connect(sender, listener)
    graph.msg_connect(listener, "out", saver, "in")
    run_graph(graph)
    assert saver.complete
    assert (tmp_path / "out").read_bytes() == payload.read_bytes()


def test_senders_that_race_for_an_empty_queue_wake_its_reader():
    queue, both_queued, wakes = packet_queue.PacketQueue(), threading.Barrier(2, timeout=10), []

    def send():
        queue.put(b"x", 10, on_first=lambda: wakes.append(1))
        both_queued.wait()

    for turn in range(1, 200):
        other = threading.Thread(target=send)
        other.start()
        send()
        other.join(10)
        assert (queue.take(room=99).packets, len(wakes)) == ([b"x", b"x"], turn)


@pytest.mark.parametrize("burst_format", [1, 2])
@pytest.mark.parametrize("name", NARROW_AND_WIDE)
def test_locking_and_unlocking_loses_no_waiting_packet(name, burst_format):
    received, allowed = [], [0]

    class Gate(gr.sync_block):
        def work(self, inputs, outputs):
            count = min(len(inputs[0]), allowed[0] - sum(map(len, received)))
            if count:
                received.append(inputs[0][:count].copy())
            else:
                time.sleep(0.001)
            return count

    graph, gate = gr.top_block(), Gate("gate", [np.complex64], [])
    sender = zakotfs.transmitter(name, 4, burst_format=burst_format, max_burst_s=3e-3)
    graph.connect(sender, gate)
    packets = random_packets(60, 300)
    for packet in packets:
        sender.send(packet)
    graph.start()
    read_before = 0
    for limit in (1000, 70_000, 150_000):
        allowed[0] = limit
        # GNU Radio's count starts again at each unlock().
        wait_until(lambda count=limit - read_before: gate.nitems_read(0) == count)
        read_before = limit
        graph.lock()
        graph.unlock()
    allowed[0] = 10**9
    sender.finish()
    await_end(graph)
    assert [data for data, _ in zakotfs.Demodulator(name)(np.concatenate(received))] == packets
    assert sender.stats()["packets_sent"] == 60


def test_the_monitor_has_the_snr_of_bursts_that_fail():
    graph, store, listener = gr.top_block(), blocks.message_debug(), zakotfs.receiver()
    samples = make_channel("narrow-15k", snr_db=6)(bursts(random_packets(9, 99), "narrow-15k", 28))
    graph.connect(blocks.vector_source_c(samples, True), listener)
    graph.msg_connect(listener, "monitor", store, "store")
    graph.start()

    def failing():
        found = (store.get_message(i) for i in range(store.num_messages()))
        counts = (pmt.to_python(m) for m in found if pmt.dict_has_key(m, pmt.intern("snr_db")))
        return next((c for c in counts if c["packets_failed"]), None)

    try:
        wait_until(failing)
    finally:
        graph.stop()
        await_end(graph)
    assert (failing()["packets_ok"], failing()["snr_db"]) == (0, pytest.approx(6, abs=2.5))
