"""Bursts against the test device's clock, and radios that fail. All is read from its record."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from commands import LIMIT_S, ZAKOTFS, output_of, wait_until

# Sends one burst whose second half comes after the first has gone, with or without the timer.
HALTING = """
import sys, time, numpy as np, pmt
from gnuradio import gr, uhd, zakotfs
class Halves(gr.sync_block):
    def __init__(self):
        super().__init__("halves", [], [np.complex64])
    def work(self, inputs, outputs):
        made = self.nitems_written(0)
        if made == 0:
            self.add_item_tag(0, 0, pmt.intern("packet_len"), pmt.from_long(4000))
        time.sleep(0.5 * (made == 2000))
        outputs[0][:2000] = 0.5
        return 2000 if made < 4000 else -1
sink = uhd.usrp_sink(sys.argv[1], uhd.stream_args("fc32", "sc16", channels=[0]), "packet_len")
sink.set_samp_rate(1.92e6)
graph, source = gr.top_block(), Halves()
graph.connect(source, *[zakotfs.burst_timer(sink, 0.2)][: int(sys.argv[2])], sink)
graph.run()
"""


@pytest.mark.parametrize(("timers", "events"), [(0, [1, 1, 1]), (1, [1, 0, 0])])
def test_a_burst_that_comes_in_pieces_underflows_without_the_timer(bench, timers, events):
    output_of([*bench.prefix, sys.executable, "-c", HALTING, bench.args(), timers])
    assert bench.events("sent", "underflow", "untimed") == events
    assert (bench.air.stat().st_size == 8 * 4000) == bool(timers)


@pytest.mark.parametrize(("profile", "size", "pace"), [("narrow-15k", 20, 1e6), ("10mhz", 20, 3e6)])
def test_a_thousand_bursts_go_out_without_a_gap(bench, payload, profile, size, pace):
    flags = ["--profile", profile, "--packet-size", size]
    result = bench.run("tx", payload, *flags, pace=pace)
    sent, late, underflows = bench.events("sent", "late", "underflow")
    assert (result["late_bursts"], result["underflows"]) == (late, underflows)
    assert result["bursts"] == sent + late + underflows == 1000
    assert bench.events("untimed") == [0]
    # Bursts are lost only if this computer stalled for longer than the lead.
    assert sent >= 900


def test_the_lead_grows_until_bursts_are_in_time(bench, payload):
    result = bench.run("tx", payload, "--packet-size", 100, "--repeat", 3, latency_s=0.2)
    order = [key for key, _ in bench.record() if key in ("late", "sent")]
    assert order[0] == "late"
    assert order[-200:].count("sent") >= 150
    assert 0.08 <= result["lead_s"] <= 0.5


# Sends five bursts through the timer, of which the device makes one late, and prints its counts.
COUNTING = """
import json, sys, time, numpy as np
from gnuradio import blocks, gr, uhd, zakotfs
sink = uhd.usrp_sink(sys.argv[1], uhd.stream_args("fc32", "sc16", channels=[0]), "packet_len")
sink.set_samp_rate(2e6)
graph, timer = gr.top_block(), zakotfs.burst_timer(sink, 0.2)
source = blocks.vector_source_c(np.full(50_000, 0.5))
tagger = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 10_000, "packet_len")
graph.connect(source, tagger, timer, sink)
graph.msg_connect(sink, "async_msgs", timer, "async_msgs")
graph.run()
while timer.seconds_left() > -0.1:
    time.sleep(0.01)
print(json.dumps(timer.stats()))
"""


def test_the_timer_counts_a_late_burst_once_though_each_packet_is_reported(bench):
    radio = bench.args(model="x310", late_burst=2)
    output = output_of([*bench.prefix, sys.executable, "-c", COUNTING, radio])
    stats = json.loads(output.splitlines()[-1])
    assert (stats["bursts"], stats["late_bursts"]) == (5, bench.events("late")[0])
    assert stats["lead_s"] >= 0.4


def test_a_reader_that_stops_overflows(bench, tmp_path, spawn):
    flags = ["--usrp", bench.args(pace=2e6, num_recv_frames=100), "--freq", "1G", "--json"]
    capture = ["radio", "capture", "--out", tmp_path / "c", "--duration", 1.5]
    process = spawn([*bench.prefix, *ZAKOTFS, *capture, *flags], stdout=subprocess.PIPE)
    wait_until(
        lambda: list(tmp_path.glob(".zakotfs-*")) and "rx_drained" in bench.settings(), process
    )
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.5)
    process.send_signal(signal.SIGCONT)
    wait_until(lambda: "overflow" in bench.settings(), process)
    result = json.loads(process.communicate(timeout=LIMIT_S)[0])
    assert 1 <= result["overflows"] <= bench.events("overflow")[0]


FAILURES = [("silent", "no samples"), ("unplugged", "NO_DEVICE"), ("stuck", "no samples")]


@pytest.mark.parametrize(("fail", "cause"), FAILURES)
def test_a_transmitter_that_fails_is_named(bench, payload, fail, cause):
    result = bench.run("tx", payload, "--repeat", 1000, status=1, fail=fail, fail_at=100_000)
    assert result["diagnosis"].startswith("radio failure")
    assert cause in result["diagnosis"]


@pytest.mark.parametrize(("fail", "cause"), FAILURES)
def test_a_receiver_that_fails_is_named_and_what_came_is_kept(
    bench, payload, tmp_path, fail, cause
):
    bench.broadcast(payload)
    out = tmp_path / "out"
    result = bench.run("rx", "--out", out, status=1, fail=fail, fail_at=300_000)
    assert result["diagnosis"].startswith("radio failure")
    assert cause in result["diagnosis"]
    # A busy computer may shed some of the bursts, but all that were decoded must be in the file.
    expected = bytearray(payload.read_bytes())
    for start, end in result["missing"]:
        expected[start:end] = bytes(end - start)
    assert result["bytes_received"] > 0 and out.read_bytes() == expected


@pytest.mark.parametrize(("fail", "cause"), FAILURES[1:])
def test_a_capture_keeps_what_came_before_a_failure(bench, tmp_path, fail, cause):
    out = tmp_path / "c.sigmf-data"
    result = bench.run("radio", "capture", "--out", out, status=1, fail=fail, fail_at=200_000)
    assert cause in result["diagnosis"]
    assert 180_000 < len(np.fromfile(out, np.complex64)) == result["samples"] < 203_000
