"""Every command and option has help that a newcomer can read on its own."""

import re

import click
import pytest
from click.testing import CliRunner
from gnuradio.zakotfs.cli.main import zakotfs

# A text that starts with one of these words leans on its option's name or on its neighbour.
FRAGMENT_OPENERS = {"Of", "That", "Likewise", "Or", "And", "As", "Which"}


def commands(command=zakotfs, path=("zakotfs",)):
    yield " ".join(path), command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), (*path, name))


def is_sentence(text):
    text = re.sub(r"\s*\[default[^\]]*\]$", "", text or "").strip()
    words = text.split()
    return (
        len(words) >= 3
        and text[0].isupper()
        and text.endswith(".")
        and not text.endswith("...")
        and words[0].rstrip(",") not in FRAGMENT_OPENERS
    )


@pytest.mark.parametrize(
    "text", [None, "[default: all]", "Likewise.", "Of each case.  [default: 50]", "Send it with..."]
)
def test_fragments_are_recognised(text):
    assert not is_sentence(text)


def test_every_option_is_explained_by_a_sentence():
    options = {
        f"{name} {option.opts[0]}": option.help
        for name, command in commands()
        for option in command.params
        if isinstance(option, click.Option) and not option.hidden
    }
    assert "zakotfs radio capture --freq" in options
    assert {name: text for name, text in options.items() if not is_sentence(text)} == {}


def test_every_summary_is_a_sentence_that_fits_the_list_of_commands():
    for name, command in commands():
        assert is_sentence(command.get_short_help_str(limit=1000)), name
        if isinstance(command, click.Group):
            # Click lays help out for 78 columns on an 80-column terminal.
            listing = CliRunner().invoke(command, ["--help"], terminal_width=78).output
            lines = listing.partition("Commands:")[2].strip().splitlines()
            assert lines
            assert [line for line in lines if line.endswith("...")] == []
