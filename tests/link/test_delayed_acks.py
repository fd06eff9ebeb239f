"""A station answers only every second full burst, unless something else has to go."""

import random
import struct

import pytest
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.connection import Reception
from gnuradio.zakotfs.link.protocol.pdus import Report
from gnuradio.zakotfs.link.protocol.station import Station
from gnuradio.zakotfs.link.protocol.tcp_acks import is_bare_ack
from hypothesis import given, settings
from hypothesis import strategies as st

BURST_S = 0.0107


def tcp(version=4, flags=0x10, data=b"", options=bytes(12), protocol=6):
    header = struct.pack(">HHIIBBHHH", 1, 2, 3, 4, (20 + len(options)) // 4 << 4, flags, 5, 0, 0)
    segment = header + options + data
    if version == 4:
        return struct.pack(">BxH5xB10x", 0x45, 20 + len(segment), protocol) + segment
    return struct.pack(">B3xHB33x", 0x60, len(segment), protocol) + segment


@pytest.mark.parametrize("version", [4, 6])
def test_only_a_tcp_segment_without_data_or_other_flags_is_a_bare_ack(version):
    assert is_bare_ack(tcp(version)) and is_bare_ack(tcp(version, options=b""))
    for other in ({"data": b"x"}, {"flags": 0x12}, {"flags": 0x11}, {"protocol": 17}):
        assert not is_bare_ack(tcp(version, **other))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from([4, 6]), st.integers(0, 51), st.binary(max_size=90))
def test_a_cut_or_random_packet_raises_nothing(version, length, noise):
    assert not is_bare_ack(tcp(version)[:length])
    assert is_bare_ack(noise) in (True, False)


class Download:
    """The sender always has data, and its bursts follow each other without a pause."""

    def __init__(self):
        rng = random.Random(0)
        profile = zakotfs.load_profile()
        self.sender, self.receiver = (Station(profile, None, entropy=rng.randbytes) for _ in "ab")
        self.now_s = 0.0
        for _ in range(30):
            self.burst()

    def burst(self, reply=None, is_lost=False, duration_s=BURST_S):
        """Returns whether the receiver answered the burst at once."""
        self.sender.send(bytes(3000), self.now_s)
        sent = self.sender.poll(self.now_s)
        self.now_s += duration_s
        if sent:
            heard = Reception(None if is_lost else sent.pdu, *sent[2:4], Report(20), duration_s)
            self.receiver.receive(heard, self.now_s)
        if reply:
            self.receiver.send(reply, self.now_s)
        return self.answer()

    def answer(self):
        sent = self.receiver.poll(self.now_s)
        if sent:
            self.sender.receive(Reception(sent.pdu, *sent[2:4], Report(20), 0.002), self.now_s)
        return bool(sent)


@pytest.mark.parametrize(
    ("conditions", "answers"),
    [
        ({}, 10),
        ({"reply": tcp()}, 10),
        ({"reply": tcp(data=b"key")}, 20),
        ({"is_lost": True}, 20),
        ({"duration_s": 0.004}, 20),
        ({"duration_s": 0.03}, 20),
    ],
)
def test_how_many_of_twenty_bursts_are_answered(conditions, answers):
    download = Download()
    assert sum(download.burst(**conditions) for _ in range(20)) == answers


def test_the_last_burst_is_answered_before_its_sender_times_out():
    download = Download()
    while download.burst():
        pass
    download.now_s += 0.014
    assert not download.answer()
    download.now_s += 0.002
    assert download.answer()
