import binascii
import hashlib
import io

from gnuradio.zakotfs.io.file_packets import FileCollector, FilePackets
from helpers import random_packets
from hypothesis import given
from hypothesis import strategies as st


def packets_of(data, size):
    return list(FilePackets(io.BytesIO(data), size))


def test_the_header_is_as_specified():
    fields = b"\xf1\0\0\0\5" + hashlib.sha256(b"hello").digest()[:5] + b"\0\0\0\3"
    assert (
        packets_of(b"hello", 3)[1] == fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2) + b"lo"
    )


def test_other_traffic_is_not_taken_for_a_file():
    with FileCollector() as collector:
        for packet in random_packets(5000, 30):
            collector.add(packet)
    assert (collector.best, collector.foreign_packets) == (None, 5000)


@given(st.binary(max_size=60), st.integers(1, 9), st.integers(1, 9), st.data())
def test_any_packets_in_any_order_give_their_bytes_and_name_the_rest(content, size, other, data):
    pool = packets_of(content, size) + packets_of(content, other)
    arrived = data.draw(st.lists(st.sampled_from(pool), min_size=1, max_size=80))
    covered = {int.from_bytes(p[10:14], "big") + i for p in arrived for i in range(len(p) - 16)}
    with FileCollector() as collector:
        for packet in arrived:
            collector.add(packet)
        file, out = collector.best, io.BytesIO()
        file.copy_to(out)
    assert out.getvalue() == bytes(b * (i in covered) for i, b in enumerate(content))
    assert {i for gap in file.missing() for i in range(*gap)} == set(range(len(content))) - covered
    assert (file.bytes_received, file.complete) == (len(covered), len(covered) == len(content))


def test_files_and_strangers_do_not_mix():
    first, second = packets_of(b"a" * 30, 10), packets_of(b"b" * 30, 10)
    with FileCollector() as collector:
        for packet in (first[0], b"\xf1", b"x" * 40, first[2] + b"too long", *second, first[1]):
            collector.add(packet)
        collector.best.copy_to(out := io.BytesIO())
    assert (out.getvalue(), collector.foreign_packets) == (b"b" * 30, 3)


def test_a_wrong_byte_fails_the_checksum():
    with FileCollector() as collector:
        collector.add(packets_of(b"abc", 10)[0][:-1] + b"x")
        assert not collector.best.missing()
        assert not collector.best.complete
