"""The CMake install and the wheel, each used from outside the checkout."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, execute
from gnuradio import zakotfs
from gnuradio.zakotfs import environment
from packaging.requirements import Requirement

SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.fixture
def shell(tmp_path):
    """Runs a command with a new home, and without the paths that scripts/test sets."""
    bare = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "GRC_BLOCKS_PATH")}

    def run(*args, status=0, **env):
        env = bare | {key: str(value) for key, value in env.items()}
        done = execute(args, cwd=tmp_path, env=env, limit_s=500)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


def test_the_cmake_install(shell, tmp_path):
    build, prefix = Path(zakotfs.__file__).parents[3], tmp_path / "root/usr/local"
    shell("cmake", "--install", build, DESTDIR=tmp_path / "root")
    (packages,) = prefix.glob("lib/python3*/*-packages")
    default_path = shell(SYSTEM_PYTHON, "-c", "import site; print(site.getsitepackages())")
    assert f"/usr/local/{packages.relative_to(prefix)}" in default_path
    assert "intact" in shell(prefix / "bin/zakotfs", "loopback")
    shell(prefix / "bin/zakotfs", "tx", prefix / "bin/zakotfs", "--out", "r")
    assert "intact" in shell(prefix / "bin/zakotfs", "rx", "r")
    share = prefix / "share/gnuradio"
    flowgraph = share / "examples/zakotfs/zakotfs_loopback.grc"
    shell(
        "grcc", flowgraph, GRC_BLOCKS_PATH=share / "grc/blocks", PYTHONPATH=packages, HOME=tmp_path
    )

    shell(
        "cmake", Path(__file__).with_name("consumer"), "-Bconsumer", f"-DCMAKE_PREFIX_PATH={prefix}"
    )
    shell("cmake", "--build", "consumer")
    assert shell("consumer/consumer").startswith("2 0 ")


@pytest.mark.timeout(600)
def test_the_debian_package(shell, tmp_path):
    package = shell(ROOT / "scripts/deb").splitlines()[0]
    depends = shell("dpkg-deb", "-f", package, "Depends")
    assert all(name in depends for name in ("gnuradio", "libfftw3", "python3-zmq"))
    shell("dpkg-deb", "-x", package, "root")
    assert (
        tmp_path / "root/usr/lib/python3/dist-packages/gnuradio/zakotfs/link/protocol/station.py"
    ).exists()
    assert (tmp_path / "root/usr/share/gnuradio/grc/blocks/zakotfs_link.block.yml").exists()
    assert "intact" in shell("root/usr/bin/zakotfs", "loopback")


@pytest.mark.timeout(600)
def test_the_wheel(shell, tmp_path):
    shell(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", "venv")
    numpy = ("-c", "import numpy; print(numpy.__file__)")
    shell("venv/bin/pip", "wheel", "--no-deps", ROOT)
    shell("venv/bin/pip", "install", *tmp_path.glob("gr_zakotfs-*.whl"))
    assert shell("venv/bin/python", *numpy) == shell(SYSTEM_PYTHON, *numpy)
    assert "intact" in shell("venv/bin/zakotfs", "loopback")

    flowgraph = ROOT / "apps/zakotfs_loopback.grc"
    shell("venv/bin/zakotfs", "grc", HOME=tmp_path)
    shell("grcc", flowgraph, HOME=tmp_path)
    shell("venv/bin/zakotfs", "grc", "--remove", HOME=tmp_path)
    assert not list(tmp_path.glob(".*/**/zakotfs_*.block.yml"))
    assert not list(tmp_path.glob(".*/**/zakotfs"))


def command_without(modules, *args, setup=""):
    code = f"""
import sys
class Hide:
    def find_spec(self, name, path, target=None):
        if name in {modules!r}:
            raise ModuleNotFoundError(name=name)
from gnuradio.zakotfs import __main__, environment
environment.importlib.util.find_spec = lambda name, find=environment.importlib.util.find_spec: (
    None if name in {modules!r} else find(name))
sys.meta_path.insert(0, Hide())
{setup}
__main__.main()"""
    done = execute([sys.executable, "-c", code, *args])
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    return done.stderr


def test_arm64_installs_without_raptorq_and_is_told_how_to_add_it(monkeypatch):
    listed = (ROOT / "scripts/packages/run.pypi").read_text().splitlines()
    listed += re.findall(r'^    "(.*)",$', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    markers = [Requirement(line).marker for line in listed if line.startswith("raptorq")]
    assert [marker.evaluate({"platform_machine": "aarch64"}) for marker in markers] == [False] * 2
    assert [marker.evaluate({"platform_machine": "x86_64"}) for marker in markers] == [True] * 2
    monkeypatch.setattr(environment.platform, "machine", lambda: "aarch64")
    with pytest.raises(environment.SetupError) as told, environment.explained_imports():
        raise ModuleNotFoundError(name="raptorq")
    assert f"pip install {str(told.value).split()[-1]}" in (ROOT / "docs/install.md").read_text()


def test_each_broken_setup_gives_one_message_with_its_cure(tmp_path):
    hidden = ("pmt", "gnuradio.gr")
    assert "venv --system-site-packages" in command_without(hidden, "loopback")
    absent = "environment._SYSTEM_PACKAGES /= 'absent'"
    assert "apt-get install gnuradio" in command_without(hidden, "loopback", setup=absent)
    assert "python3-scipy" in command_without(("scipy",), "sim")
    assert "pip install 'dask[distributed]'" in command_without(
        ("distributed",), "sim", "--scheduler", "none"
    )
    (tmp_path / "numpy-9.1.0.dist-info").mkdir()
    (tmp_path / "numpy-9.1.0.dist-info/METADATA").write_text("Name: numpy\nVersion: 9.1.0\n")
    newer = f"sys.path.insert(0, {str(tmp_path)!r})"
    assert f"pip install 'numpy=={np.__version__[0]}.*'" in command_without(
        (), "loopback", setup=newer
    )
