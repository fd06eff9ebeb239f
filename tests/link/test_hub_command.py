"""`zakotfs link --role` as users run it, with TUN devices in namespaces of the test's own."""

import json
import subprocess
import sys

import pytest
from commands import ISOLATE, LIMIT_S, refusal, wait_until
from gnuradio import zakotfs
from gnuradio.zakotfs.cli.link_status import StatusDisplay
from gnuradio.zakotfs.link.hub_network import HubNetwork

NODE = "link", "--tun", "zak0", "--address", "10.0.0.1/24", "--open"
LISTENER = """import socket, struct
four = socket.socket(type=socket.SOCK_DGRAM)
four.bind(("", 5000))
group = socket.inet_aton("239.1.2.3") + struct.pack("4xi", socket.if_nametoindex("zak0"))
four.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
four.settimeout(100)
print(flush=True)
print(*sorted(four.recv(99).decode() for _ in range(2)))"""
SPEAKER = """import socket
four = socket.socket(type=socket.SOCK_DGRAM)
four.bind(("10.0.0.3", 0))
four.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
four.sendto(b"broadcast", ("10.0.0.255", 5000))
four.sendto(b"multicast", ("239.1.2.3", 5000))"""


def test_a_hub_and_two_stations_are_one_subnet(namespaces, capsys):
    with HubNetwork(zakotfs.load_profile(), {}, 25, stations=2) as network:
        assert network.start([])

        def output(end, *program):
            process = network.spawn(end, program, stdout=subprocess.PIPE)
            text = process.communicate(timeout=LIMIT_S)[0].decode()
            assert process.returncode == 0, text
            return text

        (device,) = json.loads(output("station1", "ip", "-j", "-6", "addr", "show", "zak0"))
        (local,) = [each["local"] for each in device["addr_info"] if each["scope"] == "link"]
        for address in "10.0.0.2", "fd00::2", "fd00::1", f"{local}%zak0":
            output("station2", "ping", "-c", "1", "-s", "1400", "-w", "100", address)
        everyone = output(
            "hub", "ping", "-n", "-L", "-c", "3", "-i", "2", "-w", "100", "ff02::1%zak0"
        )
        assert local in everyone

        listen = [sys.executable, "-c", LISTENER]
        listeners = [network.spawn(e, listen, stdout=subprocess.PIPE) for e in ("hub", "station1")]
        for listener in listeners:
            listener.stdout.readline()
        output("station2", sys.executable, "-c", SPEAKER)
        for listener in listeners:
            assert listener.communicate(timeout=LIMIT_S)[0] == b"broadcast multicast\n"

        wait_until(lambda: network.status("hub")["packets_forwarded"] >= 8)
        status = network.status("hub")
    rows = sorted(status["stations"], key=lambda row: row["addresses"])
    assert [row["addresses"] for row in rows] == [["10.0.0.2", "fd00::2"], ["10.0.0.3", "fd00::3"]]
    # The second station is 5 km further away, which is 33 us there and back.
    further_s = rows[1]["timing_advance_s"] - rows[0]["timing_advance_s"]
    assert further_s == pytest.approx(33.4e-6, abs=3e-6)
    StatusDisplay(None).show(status)
    assert ", 10.0.0.3, up\n" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--role hub --soapy driver=none --freq 1G", "starts each burst at a stated time"),
        ("--role hub --usrp x --tx-freq 1G --rx-freq 2G", "--role needs one frequency"),
        ("--usrp x --freq 1G", "--freq needs --role"),
    ],
)
def test_wrong_usage_is_named(namespaces, flags, message):
    assert message in refusal(*NODE, *flags.split(), prefix=ISOLATE)
