"""Two links through real UHD, each on a test device of its own that hears the other's."""

import contextlib
import json
import subprocess

import pytest
from commands import LIMIT_S, ZAKOTFS, output_of, run, run_json, wait_until
from soak_one_frequency import soak
from sudo_user import NAME, UID, sudo_user  # noqa: F401

END = "link", "--tun", "zak0", "--open", "--tx-freq", "2.41G", "--rx-freq", "2.47G"


@pytest.mark.parametrize(("model", "antennas"), [("b210", 2), ("x310", 1)])
def test_pings_cross_the_clocked_radio(bench, namespaces, tmp_path, model, antennas):
    statuses, ends = [tmp_path / "1.json", tmp_path / "2.json"], []
    with contextlib.ExitStack() as stack:
        for n, status in enumerate(statuses, 1):
            medium = {"send_to": tmp_path / f"air{n}", "hear_from": tmp_path / f"air{3 - n}"}
            radio = bench.args(model=model, air="/dev/null", pace=4e5, late_burst=3, **medium)
            flags = "--address", f"10.0.0.{n}/24", "--usrp", radio, "--antennas", antennas
            command = *bench.prefix, *ZAKOTFS, *END, *flags, "--status", status, "--json"
            ends.append(
                stack.enter_context(subprocess.Popen(map(str, command), stdout=subprocess.PIPE))
            )
            stack.callback(ends[-1].kill)
        wait_until(lambda: all(s.exists() and '"up"' in s.read_text() for s in statuses), *ends)
        enter = "nsenter", "--preserve-credentials", "-U", "-n", "-t", ends[0].pid
        # With a deadline, ping goes on sending until ten replies have come, so more may arrive.
        replies = output_of(
            [*enter, "ping", "-c", 10, "-i", 0.2, "-s", 1400, "-w", 100, "10.0.0.2"]
        )
        assert all(f"icmp_seq={number} ttl" in replies for number in range(1, 11))
        for end in ends:
            end.terminate()
            result = json.loads(end.communicate(timeout=LIMIT_S)[0])
            assert end.returncode == 0 and result["packets_delivered"] >= 10
            assert result["late_bursts"] >= 1
    assert bench.events("untimed") == [0] and bench.settings()["rx_antenna"] == "RX2"


@pytest.mark.parametrize("failure", ["silent", "unplugged", "stuck"])
def test_a_radio_that_fails_ends_the_link_with_the_cause(bench, namespaces, failure):
    flags = "--address", "10.0.0.1/24", "--usrp", bench.args(fail=failure, fail_at=200_000)
    assert "radio failure" in run_json(*END, *flags, prefix=bench.prefix, status=1)["diagnosis"]


@pytest.mark.parametrize("way", ["sudo", "--user"])
def test_it_becomes_the_user_and_opens_the_radio(sudo_user, plugins, way):  # noqa: F811
    home = sudo_user.home
    status = home / "status.json"
    radio = f"type=soapy,driver=zakotfs_test,air=/dev/null,log={home}/log,pace=4e5"
    plugin = "env", f"SOAPY_SDR_PLUGIN_PATH={sudo_user.share(plugins)}"
    flags = "--address", "10.0.0.1/24", "--usrp", radio, "--status", status, "--duration", 0.5
    if way == "sudo":
        done = run(*END, *flags, prefix=[*sudo_user.prefix, *plugin, "sudo"], status=1, cwd=home)
    else:
        prefix = [*sudo_user.as_root, *plugin]
        done = run(*END, *flags, "--user", NAME, prefix=prefix, status=1, cwd=home)
    assert "Radio:" in done.stderr and "as root" not in done.stderr
    assert "capabilities" not in done.stderr and "far end was not heard" in done.stdout
    assert (status.stat().st_uid, status.stat().st_gid) == (UID, UID)


def test_a_tun_device_that_the_user_may_not_open_is_named(sudo_user):  # noqa: F811
    # This is the mount namespace's own device, and not the machine's.
    closed = "sh", "-c", 'sudo chmod 600 /run/tun && exec "$@"', "sh"
    done = run("link", "demo", "true", prefix=[*sudo_user.prefix, *closed], status=2)
    assert "may not open /dev/net/tun" in done.stderr


def test_a_hub_and_two_stations_share_one_port_and_one_frequency(plugins, namespaces, tmp_path):
    result = soak(tmp_path, plugins, seconds=2, pace=0.15, restarted=[0])
    assert result["collisions_elsewhere"] == 0 and result["bursts"] > 300
    assert result["pings_answered"] > 30
    assert result["timing_advance_us"] == pytest.approx([333.6, 20], abs=4)
    # The hub has just restarted, so one station may have had little time to measure its clock.
    assert result["clock_offset_ppm"] == pytest.approx([40, -40], abs=5)
    assert "rx_antenna TX/RX" in (tmp_path / "radio0").read_text()
