"""Every shell command of the manual, page by page, with the test device for a radio."""

import os
import re
import shlex
import shutil
import sys

import pytest
from commands import ROOT, ZAKOTFS, execute, run, wait_until
from sudo_user import sudo_user  # noqa: F401

# The commands of install.md change the system or take minutes. project/test_install.py covers them.
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```sh" in page.read_text() and page.name not in ("install.md", "other-radios.md")
]
# These flags are added to the commands that would take long. A later flag overrides an earlier one.
SHORTER = {
    "zakotfs sim": "--slots 3 --quick --mcs 4",
    "zakotfs sim --sync real --scenario": "--scenario III --set spacing_hz=30k",
    "zakotfs bench": "--seconds 0.02 --profile narrow-15k --only receive",
    "zakotfs measure": "--bursts 1",
    "zakotfs link demo --snr": "--seconds 1",
    "sudo zakotfs link --tun": "--duration 1",
    "zakotfs tx README.md --usrp": "--repeat 3",
    "zakotfs radio capture": "--duration 0.5",
}
# A command that starts with a key starts with its value instead. The suite is already running.
INSTEAD = {
    "scripts/test": "true",
    "scripts/zakotfs": "zakotfs",
    "gnuradio-companion": "grcc",
    "/usr/bin/python3": sys.executable,
}


def commands_of(page):
    text = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.S)).replace("\\\n", "")
    for line in text.splitlines():
        line = line.split(" #")[0]
        for start, other in INSTEAD.items():
            line = other + line[len(start) :] if line.startswith(start) else line
        yield " ".join([line, *(more for start, more in SHORTER.items() if line.startswith(start))])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_commands_run(page, bench, plugins, namespaces, tmp_path, spawn, request):
    lines = list(commands_of(page))
    # An ordinary user makes the key, and runs the commands with sudo under the real sudo.
    # The others stay with the tester, since a container may let only root open /dev/net/tun.
    with_sudo = [line for line in lines if line.startswith(("sudo ", "zakotfs link keygen"))]
    run_lines([line for line in lines if line not in with_sudo], bench, tmp_path, spawn)
    if with_sudo:
        user = request.getfixturevalue("sudo_user")
        users_bench = type(bench)(user.share(plugins), user.home, user.prefix)
        run_lines(with_sudo, users_bench, user.home, spawn)


def test_the_commands_for_other_radios_run(soapy, tmp_path):
    shutil.copy(ROOT / "README.md", tmp_path)
    soapy.broadcast(tmp_path / "README.md", 915e6)
    for line in commands_of(ROOT / "docs" / "other-radios.md"):
        shorter = ["--repeat", 1] if "--repeat" in line else []
        run(*shlex.split(line)[1:], *shorter, prefix=soapy.prefix(replay=1), cwd=tmp_path)
    assert (tmp_path / "copy.md").read_bytes() == (ROOT / "README.md").read_bytes()


def run_lines(lines, bench, home, spawn):
    shutil.copy(ROOT / "README.md", home)
    (home / "apps").symlink_to(ROOT / "apps")
    (home / "zakotfs").write_text(f'#!/bin/sh\nexec {shlex.join(ZAKOTFS)} "$@"\n')
    (home / "zakotfs").chmod(0o755)
    env = {"HOME": home, "PATH": f"{home}:{os.environ['PATH']}", "QT_QPA_PLATFORM": "offscreen"}
    options = {"cwd": home, "env": os.environ | env}
    if any("type=b200" in line and "link --tun" not in line for line in lines):
        bench.broadcast(home / "README.md", "--repeat", 3)
    copy = home / "copy.md"
    shell = [*bench.prefix, "bash", "-o", "pipefail", "-c"]
    for line in lines:
        device = {"cable_db": 30, "air": "/dev/null"} if "selftest" in line else {"replay": 1}
        line = line.replace("type=b200", bench.args(**device))
        if ".py --args" in line:
            # A flowgraph's window stays open until the test ends.
            wait_until(copy.exists, spawn([*shell, line], **options))
        else:
            done = execute([*shell, line], **options)
            # A station without a peer opens its radio, runs, and then exits with 1.
            # The test device replays what an earlier command sent, which may be a hub's beacons.
            causes = "far end was not heard", "a hub is received"
            is_alone = "link --tun" in line and any(cause in done.stdout for cause in causes)
            assert done.returncode == (1 if is_alone else 0), line + done.stdout + done.stderr
        if "--out copy.md" in line:
            assert copy.read_bytes() == (ROOT / "README.md").read_bytes()
            copy.unlink()
