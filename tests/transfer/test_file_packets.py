import binascii
import hashlib
import io
import random

import pytest
import raptorq
from gnuradio.zakotfs.transfer import repair
from gnuradio.zakotfs.transfer.file_collector import FileCollector
from gnuradio.zakotfs.transfer.file_packets import FileHeader, FilePackets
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


def collected(packets):
    with FileCollector() as collector:
        for packet in packets:
            collector.add(packet)
        collector.best.copy_to(out := io.BytesIO())
        return collector.best.complete, out.getvalue()


def test_repair_packets_are_the_raptorq_symbols_that_the_specification_names(monkeypatch):
    monkeypatch.setattr(repair, "_BLOCK_SYMBOLS", 10)
    content = random.Random(0).randbytes(25 * 1200 - 7)
    packets = list(FilePackets(io.BytesIO(content), 1200, repair=0.4))
    assert [(p[0], int.from_bytes(p[10:14])) for p in packets[25:]] == [
        (0xF2, i) for i in range(10)
    ]
    for block in range(3):
        source = b"".join(p[16:].ljust(1200, b"\0") for p in packets[block:25:3])
        symbols = raptorq.Encoder.with_defaults(source, 1200).get_encoded_packets(4)[-4:]
        ours = [p[16:] for p in packets[25 + block :: 3]]
        assert ours == [symbol[4:] for symbol in symbols[: len(ours)]]


@given(st.integers(1, 3000), st.sampled_from([7, 64, 513, 1000]), st.randoms(use_true_random=True))
def test_any_set_of_packets_with_two_to_spare_rebuilds_the_file(size, packet_size, chance):
    content, pieces = random.Random(size).randbytes(size), -(-size // packet_size)
    packets = list(FilePackets(io.BytesIO(content), packet_size, repeat=4, repair=0))
    assert len(set(packets)) == 4 * pieces
    assert collected(chance.sample(packets, pieces + 2)) == (True, content)


@pytest.mark.parametrize("run", [1, 400])
def test_every_source_block_survives_a_tenth_lost(run, monkeypatch):
    monkeypatch.setattr(repair, "_BLOCK_SYMBOLS", 2048)
    content = random.Random(1).randbytes(160000)
    packets = list(FilePackets(io.BytesIO(content), 16, repair=0.15))
    runs = len(packets) // run
    lost = set(random.Random(2).sample(range(runs), round(runs / 10)))
    assert collected(p for i, p in enumerate(packets) if i // run not in lost) == (True, content)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0xF1, 0xF2]),
            st.integers(0, 2**32 - 1) | st.integers(0, 40),
            st.binary(max_size=12),
        ),
        max_size=60,
    ),
    st.sampled_from([0, 1, 30, 10**6]),
)
def test_forged_repair_packets_never_make_a_whole_file(packets, size):
    with FileCollector() as collector:
        for kind, place, data in packets:
            collector.add(FileHeader(kind, size, b"12345", place).pack() + data)
        assert not any(
            file.complete or file.bytes_received > size for file in collector.files.values()
        )
