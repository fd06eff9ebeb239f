"""The examples in the docstrings of the public waveform calls print what they claim."""

import doctest

import pytest
from gnuradio.zakotfs.waveform import modulator, profile, profiles, transforms


@pytest.mark.parametrize("module", [modulator, profile, profiles, transforms])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted > 0
    assert result.failed == 0
