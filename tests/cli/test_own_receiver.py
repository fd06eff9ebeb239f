"""`--receiver FILE.py:NAME`: modules beside the file, errors in it, and its curves in a plot."""

import json
import sys

import numpy as np
import pytest
from commands import refusal, run
from gnuradio import zakotfs
from gnuradio.zakotfs.errors import InputError
from gnuradio.zakotfs.receive.own_receiver import load_receiver
from gnuradio.zakotfs.sim import results

RECEIVER = """\
from gnuradio import zakotfs
import beside

print("loading")


def watch(slot):
    import beside_later

    return beside.look(slot), beside_later.NAME


mine = zakotfs.CustomReceiver(on_slot=watch)
"""
FAULTY = """\
import numpy as np


def look(slot):
    return np.linalg.inv(np.zeros((2, 2)))
"""


@pytest.fixture(autouse=True)
def imports(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("beside", "beside_later"):
        sys.modules.pop(name, None)


def write(folder, beside, receiver=RECEIVER):
    folder.mkdir(exist_ok=True)
    (folder / "own.py").write_text(receiver)
    (folder / "beside.py").write_text(beside)
    (folder / "beside_later.py").write_text(f"NAME = {folder.name!r}")
    return f"{folder}/own.py:mine"


def test_rx_runs_a_users_receiver_with_its_modules(tmp_path):
    name = write(tmp_path / "a", "def look(slot): print('shape', slot.received[0].shape)")
    np.pad(zakotfs.modulate_burst([b"hello"]), 900).tofile(tmp_path / "r")
    flags = "--format", "cf32", "--profile", "narrow-15k", "--receiver", name, "--json"
    done = run("rx", tmp_path / "r", *flags, status=1)  # The packet is not part of a file.
    assert json.loads(done.stdout)["packets_ok"] == 1
    assert done.stderr.count("loading") == 1
    assert "shape (48, 1)" in done.stderr


@pytest.mark.parametrize("command", ["loopback", "sim --mcs 4 --slots 1 --workers 1"])
def test_an_error_shows_the_users_lines_and_none_of_ours(command, tmp_path):
    name = write(tmp_path, FAULTY)
    lines = refusal(*command.split(), "--receiver", name).splitlines()
    assert [line for line in dict.fromkeys(lines) if "File " in line] == [
        f'  File "{tmp_path}/own.py", line 10, in watch',
        f'  File "{tmp_path}/beside.py", line 5, in look',
    ]
    assert "    return np.linalg.inv(np.zeros((2, 2)))" in lines
    assert lines[-1].endswith("LinAlgError: Singular matrix")
    assert len(lines) <= 18


@pytest.mark.parametrize(
    ("text", "ending", "message"),
    [
        ("x = (1,\n", ":mine", r'own.py", line 1\n.*\n.*\nSyntaxError'),
        ("\nimport absent_module", ":mine", "line 2, in <module>\n.*\nModuleNotFoundError"),
        ("raise SystemExit(0)", ":mine", "cannot be loaded"),
        ("def f(): f()\nf()", ":mine", r"\A(.*\n){,20}RecursionError"),
        (RECEIVER, ":mein", "must set mein .* it has .*own.py:mine"),
        (RECEIVER, "", "must set NAME .* it has .*own.py:mine"),
    ],
    ids=["syntax", "import", "exit", "recursion", "wrong name", "no name"],
)
def test_a_file_that_cannot_be_loaded_is_explained(text, ending, message, tmp_path):
    name = write(tmp_path, "", text).removesuffix(":mine") + ending
    with pytest.raises(InputError, match=message):
        zakotfs.receiver(receiver=name)


def test_two_folders_may_have_modules_of_the_same_name(tmp_path):
    first, second = (
        load_receiver(write(tmp_path / name, f"def look(slot): return {name!r}")) for name in "ab"
    )
    found = [receiver.on_slot(None) for receiver in (first, second, first)]
    assert found == [("a", "a"), ("b", "b"), ("a", "a")]


def test_each_custom_receiver_has_its_own_colour_and_marker():
    fixed = {"scenario": "II", "model": "TDL-C", "waveform": "zak", "slots": 1, "sync": "ideal"}
    fixed |= {"tsnr_db": 9, "delay_spread_s": 0, "max_doppler_hz": 0, "se": 1}
    names = ["slot", *(f"own.py:r{number}" for number in range(8))]
    rows = [fixed | {"receiver": name, "system": f"zak, {name}"} for name in names]
    curves = results._plot(rows, "se").axes[0].get_lines()
    assert len({curve.get_color() for curve in curves}) == len(names)
    assert len({curve.get_marker() for curve in curves}) == len(names)
