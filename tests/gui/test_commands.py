"""`--gui`, and the process that shows a command's window."""

import json
import os
import signal
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner
from commands import ROOT, refusal, run_json, wait_until
from gnuradio import zakotfs
from gnuradio.zakotfs.cli import loopback
from gnuradio.zakotfs.gui.feed import Feed
from gnuradio.zakotfs.gui.remote import RemoteWindow
from gnuradio.zakotfs.receive.snapshot import Snapshot

RECORDING = ROOT / "tests/compatibility/2.0/narrow-15k.sigmf-meta"
DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in DISPLAY_VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("command", ["rx", "loopback"])
def test_without_a_display_the_command_says_so(command):
    assert "--gui needs a display" in refusal(command, "--gui")


def test_a_display_that_cannot_be_opened_is_named(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    with pytest.raises(zakotfs.InputError, match=r'cannot open its window: .*"absent"'):
        RemoteWindow("title")


def test_a_recording_is_received_with_the_window_open(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert run_json("rx", RECORDING, "--gui")["complete"]


def test_the_last_view_of_a_loopback_agrees_with_its_result(monkeypatch):
    monkeypatch.setattr("gnuradio.zakotfs.flowgraphs.loopback._WATCHED_S", 0.2)
    feed = Feed()
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    window = mock.Mock(feed=feed, is_on_screen=False)
    monkeypatch.setattr("gnuradio.zakotfs.cli.gui_option.RemoteWindow", lambda *_: window)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    done = CliRunner().invoke(loopback.command, ["--gui", "--json", "--snr", "5"])
    result = json.loads(done.output[done.output.index("{") :])
    good, failed = result["packets_ok"], result["packets_failed"]
    assert good and failed and done.exit_code == 1
    view = feed.view()
    assert view.readouts[:2] == pytest.approx((result["snr_db"], failed / (good + failed)))
    # Each packet has 1000 bytes of the file and a header of 16.
    assert view.readouts.goodput_bps == pytest.approx(
        good * 1016 * 8 / (result["samples"] / 1.92e6), rel=0.02
    )
    assert f"{result['bytes_received']:,} of 22,000 bytes arrived" in view.status
    assert view.snapshot and all("Zak-OTFS keeps a link" in line for line in view.packets)
    window.close.assert_called_once()


def test_a_frozen_window_holds_nothing_up(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    window = RemoteWindow("title")
    try:
        os.kill(window._process.pid, signal.SIGSTOP)
        views = []
        view = window.feed.view
        monkeypatch.setattr(window.feed, "view", lambda: views.append(None) or view())
        # One view of this snapshot is more than a pipe holds, so its writer is then stuck.
        axis = np.arange(300.0)
        snapshot = Snapshot(axis, np.ones((300, 300)), axis, axis)
        window.feed.add_snapshot(snapshot)
        wait_until(lambda: views)
        for index in range(10_000):
            window.feed.add_snapshot(snapshot)
            window.feed.add_packet(b"%d" % index)
        assert view().packets == ("9996", "9997", "9998", "9999")
    finally:
        window.close()
    assert not window.is_on_screen
