import binascii
import hashlib
import io
import os
import random
import sys

import numpy as np
import pytest
import raptorq
from gnuradio.zakotfs import InputError
from gnuradio.zakotfs.transfer import file_collector, repair, scratch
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
    packets = sorted(FilePackets(io.BytesIO(content), 1200, repair=0.4))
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


@pytest.mark.parametrize("blocks", [2, 3, 4, 6])
def test_periodic_loss_costs_every_source_block_the_same(blocks):
    pieces = 8192 * (blocks - 1) + 8  # These are the smallest blocks that there can be.
    order = np.array(list(repair.Layout(pieces, 1).interleaved(pieces, 0)))
    assert sorted(order) == list(range(pieces))
    for period in range(2, 35):
        for burst in (1, 2, 3, 5, 8):
            kept = order[np.arange(pieces) // burst % period > 0]
            assert np.bincount(kept % blocks).min() > 0.99 * len(kept) / blocks


def test_a_file_of_several_blocks_survives_the_loss_of_every_second_packet(monkeypatch):
    monkeypatch.setattr(repair, "_BLOCK_SYMBOLS", 500)
    content = random.Random(3).randbytes(16000)
    packets = list(FilePackets(io.BytesIO(content), 8, repair=1.05))
    assert collected(packets[::2]) == (True, content)


def test_packets_keep_their_released_order_where_no_block_can_starve(monkeypatch):
    def places(**arguments):
        return [FileHeader.of(p).place for p in FilePackets(io.BytesIO(bytes(30)), 1, **arguments)]

    assert places(repair=0.2) == [*range(30), *range(6)]
    monkeypatch.setattr(repair, "_BLOCK_SYMBOLS", 10)
    assert places(repeat=2) == 2 * [*range(30)]


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_repair_works_after_transmissions_with_other_packet_sizes(is_shuffled):
    content = random.Random(4).randbytes(9000)
    packets = []
    for size in range(200, 260):
        packets.append(list(FilePackets(io.BytesIO(content), size, repair=0.1))[-1])
    again = list(FilePackets(io.BytesIO(content), 300, repair=0.5))
    packets += [packet for i, packet in enumerate(again) if i % 5]
    if is_shuffled:
        random.Random(5).shuffle(packets)
    assert collected(packets) == (True, content)


def test_bytes_that_one_code_rebuilds_help_another(monkeypatch):
    monkeypatch.setattr(repair, "_BLOCK_SYMBOLS", 20)
    content = random.Random(6).randbytes(40 * 16)
    small = sorted(FilePackets(io.BytesIO(content), 16, repair=2))
    large = sorted(FilePackets(io.BytesIO(content), 32, repair=1))
    # The odd pieces of the first half, repair for all even pieces, and half enough for the rest.
    packets = large[20:32] + small[1:20:2] + small[40:84:2]
    assert collected(packets) == (True, content)


def test_a_file_arrives_among_the_scraps_of_thousands_with_one_descriptor():
    content = random.Random(7).randbytes(300)
    descriptors = len(os.listdir("/proc/self/fd"))
    with FileCollector() as collector:
        for index, packet in enumerate(packets_of(content, 100)):
            for other in range(1000):
                collector.add(
                    FileHeader(0xF1, 5000, bytes([index]) + other.to_bytes(4), 0).pack()
                    + bytes(400)
                )
            collector.add(packet)
        assert len(os.listdir("/proc/self/fd")) <= descriptors + 1
        collector.best.copy_to(out := io.BytesIO())
    assert (out.getvalue(), len(collector.files)) == (content, 3001)


def test_at_the_limit_of_files_the_longest_silent_is_forgotten(monkeypatch):
    monkeypatch.setattr(file_collector, "MAX_FILES", 4)
    scraps = [packets_of(bytes([i]) * 90, 40)[0] for i in range(20)]
    assert collected(scraps + packets_of(b"a" * 30, 10)) == (True, b"a" * 30)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 50), st.binary(max_size=30))))
def test_scratch_files_behave_like_separate_files(writes):
    space = scratch.ScratchSpace()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scratch, "_PAGE_BYTES", 8)
        files = [scratch.ScratchFile(space, 50) for _ in range(2)]
        models = [io.BytesIO(bytes(50)) for _ in range(2)]
        for index, offset, data in writes:
            for file in (files[index], models[index]):
                file.seek(offset)
                file.write(data)
        for file, model in zip(files, models, strict=True):
            file.seek(0)
            assert file.read(99) == model.getvalue()[:50]
    space.close()


def test_without_raptorq_only_repair_itself_is_lost(monkeypatch):
    content = random.Random(8).randbytes(1000)
    packets = list(FilePackets(io.BytesIO(content), 100, repair=0.5))
    monkeypatch.setitem(sys.modules, "raptorq", None)
    assert collected(packets[::-1]) == (True, content)
    with FileCollector() as collector:
        for packet in packets[1:10]:
            collector.add(packet)
        assert collector.best.repair_obstacle is None
        collector.add(packets[10])
        assert "raptorq" in collector.best.repair_obstacle
    with pytest.raises(InputError, match="raptorq"):
        FilePackets(io.BytesIO(content), 100, repair=0.5)
