"""Blocks live as long as their flowgraph, and the library leaves the rest of the process alone.

Each program runs in its own process, because a mistake here is a crash.
"""

import sys

from commands import output_of

PRELUDE = """
import gc, weakref
from gnuradio import blocks, gr, zakotfs

def graph_with(receiver):
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(zakotfs.modulate_packet(b"x")), receiver)
    return graph

def talking_receiver(word):
    return zakotfs.receiver(on_packet=lambda *packet: print(word))
"""

MANY_FLOWGRAPHS = """
early = zakotfs.burst_sync()
waiting = graph_with(talking_receiver("delivered"))
watched = []
for _ in range(20):
    receiver = zakotfs.receiver()
    graph_with(receiver).run()
    watched += weakref.ref(receiver._decoder), weakref.ref(zakotfs.transmitter()._encoder)
late = gr.top_block()
late.connect(blocks.vector_source_c([0] * 9), early, blocks.null_sink(8 * 128))
del early, receiver
print(sum(block() is not None for block in watched))
gc.collect()
late.run()
waiting.run()
print(sum(block() is not None for block in watched))
gc.collect()  # Objects with a finaliser can take two collections.
print(gr.basic_block_ncurrently_allocated())
"""

OTHER_OWNERS = """
class Wrapper(gr.hier_block2):
    def __init__(self):
        super().__init__("wrapper", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self.connect(self, talking_receiver("nested"))

nested = graph_with(Wrapper())
primitive = gr.top_block()
source = blocks.vector_source_c(zakotfs.modulate_packet(b"x"))
primitive.primitive_connect(source, 0, talking_receiver("primitive").to_basic_block(), 0)
shared = zakotfs.channel(1.92e6)
first = gr.top_block()
padded = blocks.vector_source_c([*zakotfs.modulate_packet(b"x"), *[0] * 999])
first.connect(padded, shared, talking_receiver("shared"))
second = graph_with(shared)
del shared, second
gc.collect()
for graph in (nested, primitive, first):
    graph.run()
"""

TERMINATE_HANDLER = """
import ctypes
get_terminate = ctypes.CDLL("libstdc++.so.6")._ZSt13get_terminatev
get_terminate.restype = ctypes.c_void_p
graph = gr.top_block()  # GNU Radio installs its own handler here.
before = get_terminate()
graph.connect(zakotfs.transmitter(), zakotfs.receiver())
zakotfs.Demodulator()(zakotfs.modulate_packet(b"x"))
print(get_terminate() == before)
from gnuradio.zakotfs import _kernels
_kernels.park_failed_threads()
print(get_terminate() == before)
"""


def words_from(program):
    return output_of([sys.executable, "-c", PRELUDE + program]).split()


def test_blocks_are_freed_after_their_flowgraphs_and_not_before():
    before_collection, delivered, after_collection, cpp_blocks = words_from(MANY_FLOWGRAPHS)
    assert delivered == "delivered"
    assert int(before_collection) <= 12  # Of the 40 that were made.
    assert int(after_collection) == 0
    assert int(cpp_blocks) <= 12  # These are the blocks of the two flowgraphs that are left.


def test_blocks_survive_however_they_were_connected():
    assert words_from(OTHER_OWNERS) == ["nested", "primitive", "shared"]


def test_only_an_explicit_call_replaces_the_terminate_handler():
    assert words_from(TERMINATE_HANDLER) == ["True", "False"]
