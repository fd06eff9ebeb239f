"""Explains a failed import, and names the command that fixes it.

This module imports only the standard library, so that it loads when nothing else does.
"""

import contextlib
import importlib.metadata
import importlib.util
import platform
import sys
from collections.abc import Iterator
from pathlib import Path

_SYSTEM_PYTHON = "/usr/bin/python3"
_SYSTEM_PACKAGES = Path("/usr/lib/python3/dist-packages")
_DEBIAN = {name: f"python3-{name}" for name in ("click", "matplotlib", "numpy", "scipy", "tqdm")}
_DEBIAN |= {
    name: f"python3-{name}" for name in ("threadpoolctl", "uhd", "yaml", "zmq", "cryptography")
}
_DEBIAN |= {"PyQt5": "python3-pyqt5", "pyqtgraph": "python3-pyqtgraph"}
_PYPI = {"distributed": "'dask[distributed]'", "raptorq": "raptorq", "soxr": "soxr"}
_RAPTORQ_FOR_ARM64 = "raptorq-wheel==2.0.1"


class SetupError(ImportError):
    """An import cannot work in this Python. The message says how to fix that."""


@contextlib.contextmanager
def explained_imports() -> Iterator[None]:
    """Turns an ImportError of a known cause into a SetupError."""
    _check_numpy()
    try:
        yield
    except ImportError as error:
        cure = _cure(error)
        if isinstance(error, SetupError) or not cure:
            raise
        raise SetupError(cure) from None


def _pip(packages: str) -> str:
    outside_venv = " --user --break-system-packages" if sys.prefix == sys.base_prefix else ""
    return f"{sys.executable} -m pip install{outside_venv} {packages}"


def _system_numpy() -> str | None:
    """Returns the major version of the numpy that is installed beside GNU Radio."""
    pmt = importlib.util.find_spec("pmt")
    found = Path(pmt.origin).parents[1].glob("numpy-*-info") if pmt and pmt.origin else ()
    return next((path.name.removeprefix("numpy-").partition(".")[0] for path in found), None)


def _numpy_pin() -> str:
    major = _system_numpy()
    return f"'numpy=={major}.*'" if major else ""


def _check_numpy() -> None:
    """Refuses another major version of numpy, under which GNU Radio fails obscurely."""
    major = None if "gnuradio.gr" in sys.modules else _system_numpy()
    if not major:
        return
    version = importlib.metadata.version("numpy")
    if not version.startswith(f"{major}."):
        raise SetupError(
            f"this GNU Radio needs numpy {major}, and numpy is {version}. Run: {_pip(_numpy_pin())}"
        )


def _cure(error: ImportError) -> str | None:
    name = error.name or ""
    running = f"{sys.executable} is Python {sys.version_info[0]}.{sys.version_info[1]}"
    if str(error).startswith("SIMD back end"):
        return f"ZAKOTFS_SIMD is wrong: {error}"
    if "'_kernels'" in str(error):
        built = [path.name for path in Path(__file__).parent.glob("_kernels*.so")]
        state = f"built as {built[0]}, and {running}" if built else "not built"
        return f"the C++ kernels are {state}. Use {_SYSTEM_PYTHON}, or install gr-zakotfs again"
    if name in ("pmt", "gnuradio", "gnuradio.gr"):
        if not (_SYSTEM_PACKAGES / "pmt").is_dir():
            return "GNU Radio is not installed. Run: sudo apt-get install gnuradio"
        return (
            f"{sys.executable} cannot see GNU Radio, which serves {_SYSTEM_PYTHON}. Install "
            f"gr-zakotfs into a venv made by: {_SYSTEM_PYTHON} -m venv --system-site-packages DIR"
        )
    if name in _DEBIAN:
        return f"the Python package {name} is missing. Run: sudo apt-get install {_DEBIAN[name]}"
    if name == "raptorq" and platform.machine() == "aarch64":
        return (
            "this needs the package raptorq, whose author publishes no arm64 wheel. With Rust "
            f"installed, build it by: {_pip('raptorq')}. Or install a third party's build of it, "
            f"which docs/install.md describes, by: {_pip(_RAPTORQ_FOR_ARM64)}"
        )
    if name in _PYPI:
        return f"this needs the package {name}. Run: " + _pip(f"{_PYPI[name]} {_numpy_pin()}")
    return None
