"""`zakotfs link` as users run it, with TUN devices in network namespaces of the test's own."""

import hashlib
import json
import os
import random
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq
from commands import ISOLATE, LIMIT_S, ZAKOTFS, execute, refusal, run, run_json, wait_until
from gnuradio import zakotfs
from gnuradio.zakotfs.link.protocol.keys import key_warning, read_key
from gnuradio.zakotfs.link.station_pair import StationPair

END = "link", "--tun", "zak0", "--address", "10.0.0.1/24"
SINK = """import hashlib, socket
connection, _ = socket.create_server(("fd00::2", 5000), family=socket.AF_INET6).accept()
print(hashlib.sha256(connection.makefile("rb").read()).hexdigest())"""
SOURCE = """import random, socket, time
for _ in range(100):
    try:
        connection = socket.create_connection(("fd00::2", 5000))
        break
    except ConnectionRefusedError:
        time.sleep(0.1)
connection.sendall(random.Random(1).randbytes(400_000))"""


def sockets(folder, ours="a", theirs="b"):
    return "--zmq-tx", f"ipc://{folder}/{ours}", "--zmq-rx", f"ipc://{folder}/{theirs}"


def ping(pair, address="10.0.0.2"):
    process = pair.spawn(
        "near", ["ping", "-c", "3", "-i", "0.2", "-w", "60", address], stdout=subprocess.DEVNULL
    )
    return process.wait(LIMIT_S) == 0


@pytest.fixture
def pair(namespaces):
    fading = {"model": "TDL-C", "delay_spread_s": 302e-9, "max_doppler_hz": 1250, "fading": "jakes"}
    with StationPair(zakotfs.load_profile(), fading, 25) as both:
        assert both.start([])
        yield both


def test_tcp_over_ipv6_is_intact_through_a_fall_to_3_db(pair):
    sink = pair.spawn("far", [sys.executable, "-c", SINK], stdout=subprocess.PIPE)
    source = pair.spawn("near", [sys.executable, "-c", SOURCE])
    wait_until(lambda: pair.status("far")["bytes_delivered"] > 20_000)
    pair.set_snr(3)
    wait_until(lambda: (pair.status("near")["far_snr_db"] or 99) < 6)
    pair.set_snr(25)
    assert source.wait(LIMIT_S) == 0
    digest = hashlib.sha256(random.Random(1).randbytes(400_000)).hexdigest()
    assert sink.communicate(timeout=LIMIT_S)[0].decode().strip() == digest


def test_it_gives_up_its_rights_changes_no_other_route_and_survives_a_restart(pair):
    for task in Path(f"/proc/{pair.ends['near'].pid}/task").iterdir():
        fields = dict(line.split(":\t", 1) for line in (task / "status").read_text().splitlines())
        assert [int(fields[key], 16) for key in ("CapEff", "CapPrm", "CapBnd", "NoNewPrivs")] == [
            0,
            0,
            0,
            1,
        ]
    routes = pair.spawn("near", ["ip", "-j", "route"], stdout=subprocess.PIPE).communicate(
        timeout=LIMIT_S
    )[0]
    assert [(route["dst"], route["dev"]) for route in json.loads(routes)] == [
        ("10.0.0.0/24", "zak0")
    ]
    assert ping(pair)
    pair.ends["far"].kill()
    pair.ends["far"].wait(LIMIT_S)
    pair.start_end("far", [])
    assert ping(pair)
    wait_until(lambda: pair.status("near")["connections"] == 2)


def test_the_status_follows_the_device_and_the_samples(pair):
    def ip(*words):
        assert pair.spawn("near", ["ip", *words]).wait(LIMIT_S) == 0

    ip("link", "set", "zak0", "down")
    wait_until(lambda: "`ip link set zak0 up`" in (pair.status("near")["problem"] or ""))
    ip("link", "set", "zak0", "up")
    assert ping(pair, "fd00::2")
    ip("link", "delete", "zak0")
    assert pair.ends["near"].wait(LIMIT_S) == 1
    left = pair.status("near")
    assert left["state"] == "stopped" and "zak0 was deleted" in left["diagnosis"]
    wait_until(lambda: pair.status("far")["state"] == "lost")
    assert "no samples" in pair.status("far")["problem"]


def test_the_demo_runs_ping_and_iperf3_or_a_program(namespaces):
    result = run_json("link", "demo", "--seconds", 1, "--antennas", 2)
    assert result["idle_ping"]["received"] == 20 and result["tcp_bps"] > 0
    assert result["near"]["far_snr_db"] == pytest.approx(21, abs=2.5)
    assert "fd00::1/64" in run("link", "demo", "ip", "-6", "address").stdout
    failed = run("link", "demo", "--json", "sh", "-c", "echo hello; exit 7", status=1)
    assert json.loads(failed.stdout)["exit_status"] == 7


def test_a_wrong_key_passes_nothing_and_says_so(namespaces, tmp_path):
    for name in "ab":
        run("link", "keygen", tmp_path / f"{name}.key")
    other = [
        *ISOLATE,
        *ZAKOTFS,
        *END,
        "--key-file",
        tmp_path / "b.key",
        *sockets(tmp_path, "b", "a"),
    ]
    status = tmp_path / "status.json"
    with subprocess.Popen(
        [*other, "--status", status, "--duration", "120"], stdout=subprocess.DEVNULL
    ) as far:
        try:
            wait_until(status.exists, far)
            flags = "--key-file", tmp_path / "a.key", *sockets(tmp_path), "--duration", 2
            done = run(*END, *flags, "--status", "-", prefix=ISOLATE, status=1)
        finally:
            far.terminate()
    assert "another key" in done.stderr and "keeps running as root" in done.stderr
    assert json.loads(status.read_text())["state"] == "stopped"
    last = json.loads(done.stdout.splitlines()[-1])
    assert (last["state"], last["packets_delivered"], last["problem"]) == (
        "calling",
        0,
        "the far end has another key",
    )


def test_it_sends_a_lead_and_then_a_sample_for_each(namespaces, tmp_path):
    command = [*ISOLATE, *ZAKOTFS, *END, "--open", *sockets(tmp_path), "--duration", "120"]
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as pull,
        context.socket(zmq.PUSH) as push,
    ):
        pull.rcvtimeo = push.sndtimeo = 1000 * LIMIT_S
        push.linger = 0
        pull.connect(f"ipc://{tmp_path}/a")
        push.bind(f"ipc://{tmp_path}/b")
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as end:
            try:
                assert pull.recv() == bytes(8 * 9600)
                counts, sent = (1, 0, 777, 300_000), b""
                for count in counts:
                    push.send(bytes(8 * count))
                while len(sent) < 8 * sum(counts):
                    sent += pull.recv()
                # Only a silence brings more, and that comes as whole leads.
                assert (len(sent) - 8 * sum(counts)) % (8 * 9600) == 0
                push.send(b"odd")
                assert b"not whole cf32" in end.communicate(timeout=LIMIT_S)[1]
            finally:
                end.kill()
    hellos = zakotfs.Demodulator()(np.frombuffer(sent, np.complex64))
    assert [(len(data), data[0]) for data, _ in hellos] == [(65, 0x10)] * 2


def test_without_the_right_it_names_the_capability(namespaces, tmp_path):
    powerless = [*ISOLATE, "setpriv", "--bounding-set=-net_admin"]
    assert "CAP_NET_ADMIN" in refusal(*END, "--open", *sockets(tmp_path), prefix=powerless)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "either --key-file FILE, or --open"),
        ("--open --key-file k", "either --key-file FILE, or --open"),
        ("--open --usrp x --tx-freq 1G --rx-freq 1G", "two frequencies"),
        ("--open --antennas 2", "once for each"),
        ("--open --callsign N0CALL!", "call sign"),
        ("--key-file /dev/null", "link keygen"),
        ("--open --address 10.0.1.1", "with its prefix"),
        ("--open --address 10.0.1.1/24", "one IPv4"),
        ("--open --tun lo", "already a device lo"),
        ("--open --tun a/b", "name has 1 to 15"),
        ("--open --zmq-tx 5555", "cannot use '5555'"),
        ("--open --user no-such-user", "there is no user"),
        ("--open --user nobody", "cannot become the user nobody"),
        ("--open demo", "go after that word"),
    ],
)
def test_wrong_usage_is_named(namespaces, tmp_path, flags, message):
    assert message in refusal(*END, *sockets(tmp_path), *flags.split(), prefix=ISOLATE)


def test_a_key_is_its_owners_alone_is_never_replaced_and_survives_an_editor(tmp_path):
    path = tmp_path / "key"
    execute(["sh", "-c", 'umask 0 && exec "$@"', "sh", *ZAKOTFS, "link", "keygen", path])
    key, text = read_key(path), path.read_text()
    assert len(key) == 32 and stat.S_IMODE(os.stat(path).st_mode) == 0o600
    assert "exists" in refusal("link", "keygen", path) and read_key(path) == key
    path.write_bytes(f"# the roof\r\n\r\n  {text.strip()} \r\n".encode("utf-16"))
    assert read_key(path) == key


@pytest.mark.parametrize(
    ("mode", "says"), [(0o600, ""), (0o640, "read"), (0o602, "write"), (0o666, "read and write")]
)
def test_a_key_that_others_can_reach_gets_a_warning(tmp_path, mode, says):
    path = tmp_path / "key"
    path.touch()
    path.chmod(mode)
    assert key_warning(path) == (f"others can {says} {path}; chmod 600 it" if says else None)
