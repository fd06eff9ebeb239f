"""Small flowgraphs for the blocks' tests."""

import random
import threading

import numpy as np
import pmt
from commands import LIMIT_S, wait_until
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs.waveform.modulator import Modulator


def pdu(data):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(data), list(data)))


def await_end(graph):
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(LIMIT_S)
    if waiter.is_alive():
        graph.stop()
        raise AssertionError("the flowgraph did not end")


def run_graph(graph, *most_items):
    graph.start(*most_items)
    await_end(graph)


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


class Messages(gr.basic_block):
    """Publishes a list of messages on `out` when the flowgraph starts, and then ends."""

    def __init__(self, messages, end=True):
        super().__init__("messages", None, None)
        self.message_port_register_out(pmt.intern("out"))
        self._messages = messages
        self._end = end
        KEPT.append(self)

    def start(self):
        for message in self._messages:
            self.publish(message)
        if self._end:
            post(self, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
        return True

    def publish(self, message):
        self.message_port_pub(pmt.intern("out"), message)


# GNU Radio crashes if a Python block is collected while a flowgraph has it.
KEPT = []


class Link(gr.top_block):
    """Sends messages through a transmitter, the blocks `between` and a receiver into a store."""

    def __init__(
        self,
        messages,
        profile="narrow-15k",
        mcs=10,
        between=(),
        end=True,
        gap_s=None,
        sending=None,
        **receiving,
    ):
        super().__init__()
        self.source = Messages(messages, end)
        self.store = blocks.message_debug()
        self.tx = zakotfs.transmitter(profile, mcs, gap_s, **sending or {})
        self.rx = zakotfs.receiver(profile, **receiving)
        self.msg_connect(self.source, "out", self.tx, "in")
        self.connect(self.tx, *between, self.rx)
        self.msg_connect(self.rx, "out", self.store, "store")

    def pdus(self):
        stored = (self.store.get_message(i) for i in range(self.store.num_messages()))
        return [
            (pmt.to_python(pmt.car(m)), bytes(pmt.u8vector_elements(pmt.cdr(m)))) for m in stored
        ]

    def packets(self):
        return [data for _, data in self.pdus()]

    def await_packets(self, count):
        wait_until(lambda: self.store.num_messages() >= count)


def through(samples, *chain, tags=()):
    """Returns the output of a chain of stream blocks."""
    graph = gr.top_block()
    sink = blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(np.ravel(samples), False, 1, list(tags)), *chain, sink)
    run_graph(graph)
    return np.array(sink.data(), np.complex64)


def transmit(packets, profile, mcs, **options):
    """Returns the transmitter's samples and tags."""
    graph = gr.top_block()
    sink = blocks.vector_sink_c()
    sender = zakotfs.transmitter(profile, mcs, **options)
    graph.msg_connect(Messages([pdu(packet) for packet in packets]), "out", sender, "in")
    graph.connect(sender, sink)
    run_graph(graph)
    return np.array(sink.data(), np.complex64), [gr.tag_to_python(tag) for tag in sink.tags()]


def receive(samples, profile, **options):
    """Returns the packets that the receiver finds."""
    graph = gr.top_block()
    found = []
    block = zakotfs.receiver(profile, on_packet=lambda data, _: found.append(data), **options)
    graph.connect(blocks.vector_source_c(samples), block)
    run_graph(graph)
    return found


WAVEFORMS = ["narrow-15k", "narrow-15k-ofdm", "narrow-15k-comb"]


def mixed_bursts(count, seed=0):
    """Yields the packets and samples of bursts with random formats, waveforms, sizes and MCS."""
    chance = random.Random(seed)
    format1 = Modulator(zakotfs.load_profile(WAVEFORMS[0]), 1)
    format2 = [Modulator(zakotfs.load_profile(name), 2) for name in WAVEFORMS]
    for block in range(count):
        mcs = chance.randrange(29)
        sizes = [chance.randint(1, 4 + 3 * mcs) for _ in range(chance.randint(1, 4))]
        packets = [chance.randbytes(size) for size in sizes]
        if chance.random() < 0.3:
            yield packets[:1], format1(packets[:1], mcs)
        else:
            yield packets, chance.choice(format2)(packets, mcs, block)
