import os
from pathlib import Path

import hypothesis
import pytest
from gnuradio.zakotfs import _kernels

hypothesis.settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session")
def nr_data():
    """The folder of outside 5G NR tables and vectors, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "nr"
    if not folder.is_dir():
        reason = "the outside test vectors are not in ../shared/nr"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(params=_kernels.simd_backends())
def simd_backend(request):
    """Runs a test once on each SIMD back end of this processor."""
    before = _kernels.simd_backend()
    _kernels.force_simd_backend(request.param)
    yield request.param
    _kernels.force_simd_backend(before)
