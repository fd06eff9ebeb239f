"""The examples in the docstrings of `zakotfs.coding` print what they claim."""

import doctest

import pytest
from gnuradio.zakotfs.coding import mcs, slot_codec, transport_block


@pytest.mark.parametrize("module", [mcs, slot_codec, transport_block])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted > 0
    assert result.failed == 0
