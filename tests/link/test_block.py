"""The link block in flowgraphs, joined by GNU Radio's own ZeroMQ blocks."""

import pmt
import pytest
from commands import wait_until
from gnuradio import blocks, gr, zakotfs, zeromq
from gnuradio.zakotfs.blocks._plumbing.pdus import make_pdu, pdu_bytes
from gnuradio.zakotfs.blocks._plumbing.taps import MessageSink
from gnuradio.zakotfs.link.protocol.keys import write_key


@pytest.fixture(autouse=True)
def lazy_tables(monkeypatch):
    """These flowgraphs have no real time to keep, so they build only the tables that they use."""
    monkeypatch.setattr(zakotfs.Demodulator, "prepare", lambda *_: None)


def test_pdus_cross_both_ways_in_order(tmp_path):
    write_key(tmp_path / "key")
    graph, ends, got, statuses = gr.top_block(), [], ([], []), []
    for side in (0, 1):
        ends.append(end := zakotfs.link_station(key_file=tmp_path / "key", give_up_s=30))
        source = zeromq.pull_source(gr.sizeof_gr_complex, 1, f"ipc://{tmp_path}/{1 - side}")
        sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, f"ipc://{tmp_path}/{side}")
        graph.connect(source, zakotfs.channel(1.92e6, 720e3, snr_db=12, seed=side), end, sink)
        graph.msg_connect(
            end, "out", MessageSink(lambda m, own=got[side]: own.append(pdu_bytes(m))), "in"
        )
    graph.msg_connect(
        ends[0], "status", MessageSink(lambda m: statuses.append(pmt.to_python(m))), "in"
    )
    packets = [bytes([n]) * (1 + 300 * n) for n in range(12)]
    graph.start()
    try:
        wait_until(lambda: all(end.stats()["state"] == "up" for end in ends))
        for packet in packets:
            for end in ends:
                end.to_basic_block()._post(pmt.intern("in"), make_pdu(packet))
        wait_until(lambda: statuses and min(map(len, got)) == len(packets))
    finally:
        graph.stop()
        graph.wait()
    assert got == (packets, packets) and statuses[0]["snr_db"] == pytest.approx(12, abs=1.5)


def test_it_is_never_open_by_default():
    with pytest.raises(zakotfs.InputError, match="open=True"):
        zakotfs.link_station()


def test_without_samples_it_says_so_and_sends_more_to_restart_the_stream(tmp_path):
    graph = gr.top_block()
    end = zakotfs.link_station(open=True)
    sink = blocks.vector_sink_c()
    graph.connect(zeromq.pull_source(gr.sizeof_gr_complex, 1, f"ipc://{tmp_path}/none"), end, sink)
    graph.start()
    try:
        wait_until(lambda: end.nitems_written(0) > 9600)
        assert "no samples" in end.stats()["problem"]
    finally:
        graph.stop()
        graph.wait()
