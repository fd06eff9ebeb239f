"""Checks the programs, examples, links and web site of the manual.

tests/radio/test_manual.py runs its shell commands.
"""

import doctest
import html
import inspect
import re
import sys
import textwrap
from itertools import pairwise
from unittest import mock

import pytest
from commands import ROOT, output_of
from gnuradio import blocks, fft, gr, zakotfs

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(zakotfs, name) for name in zakotfs.__all__ if name != "coding"} | {
    f"coding.{name}": getattr(zakotfs.coding, name) for name in zakotfs.coding.__all__
}


def python(*args, **options):
    return output_of([sys.executable, *args], **options)


def code_blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S))


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def run_doctest(text, name):
    """Runs the `>>>` lines of `text`, compares their output, and returns how many there were."""
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert failed == 0
    return attempted


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("ofdm_precoder", "4800 of 4800 symbols"),
        ("numpy_link", "Hello, delay-Doppler!"),
        ("own_equalizer", "built-in MMSE 1."),
        ("waveforms", "blackman 0.25: -"),
        ("conformance 1", "TDLA30-10, MCS 20"),
        ("range_and_rate table 1 34", "| 34 |"),
        ("range_and_rate compare 1 24", "`5mhz-comb`"),
        ("link_budget 1 gan", "gan   5mhz-ofdm"),
    ],
)
def test_the_examples_run(name, says, tmp_path):
    name, *args = name.split()
    assert says in python(ROOT / "examples" / f"{name}.py", *args, cwd=tmp_path)


def test_the_programs_in_the_manual_run(tmp_path):
    # The script that draws the figures runs the tutorial's program, in the test below.
    programs = [code_blocks(page, "python") for page in PAGES if page.name != "tutorial.md"]
    for code in filter(None, programs):
        python("-c", code, cwd=tmp_path)


def test_the_script_draws_every_figure_of_the_introductory_pages(tmp_path):
    python(ROOT / "docs" / "draw_figures.py", tmp_path)
    text = "".join(prose_of(ROOT / "docs" / name) for name in ("how-it-works.md", "tutorial.md"))
    shown = set(re.findall(r"\]\(images/(.*?)\)", text))
    assert shown == {path.name for path in tmp_path.glob("*.png")}


def test_the_interactive_sessions_in_the_manual_print_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sum(run_doctest(code_blocks(page, "pycon"), page.name) for page in PAGES) >= 10


class PartialGraph:
    """Takes the connections of an example, and makes those between real blocks in a real flowgraph.

    GNU Radio then checks their ports and item sizes. The flowgraph is incomplete, and never runs.
    """

    def __init__(self):
        self._graph = gr.top_block()

    def connect(self, *ends):
        for pair in pairwise(ends):
            pair_blocks = [end[0] if isinstance(end, tuple) else end for end in pair]
            if not any(isinstance(block, mock.Mock) for block in pair_blocks):
                self._graph.connect(*pair)

    def msg_connect(self, *ends):
        if not any(isinstance(end, mock.Mock) for end in ends):
            self._graph.msg_connect(*ends)


def surroundings():
    """The names that a block's example may use without defining them."""
    others = "source sink allocator prefixer serializer constellation_sink usrp"
    return {name: mock.Mock() for name in others.split()} | {
        "gr": gr,
        "blocks": blocks,
        "fft": fft,
        "zakotfs": zakotfs,
        "graph": PartialGraph(),
        "transmitter": zakotfs.transmitter(),
        "receiver": zakotfs.receiver(),
        "encoder": zakotfs.packet_encoder(),
        "precoder": zakotfs.idfzt_precoder(48, 1),
        "postprocessor": zakotfs.dfzt_postprocessor(48, 1),
        "estimator": zakotfs.dd_pilot_estimator(),
        "equalizer": zakotfs.dd_equalizer(),
    }


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_call_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photo.jpg").write_bytes(b"a file to send")
    # An example may import gr-uhd, which must not open a device or be loaded into this process.
    monkeypatch.setattr("gnuradio.uhd", mock.Mock(), raising=False)
    text = inspect.getdoc(PUBLIC[name])
    literal = re.search(r"^Example::\n((?:\n|    .*\n?)+)", text, re.M)
    if literal:
        exec(textwrap.dedent(literal[1]), surroundings())
    else:
        assert run_doctest(text, name) > 0, "the docstring has no example"


def anchors_of(page):
    """The anchors that GitHub gives the headings of a page."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchor in anchors_of(target), path


def test_the_manual_mentions_every_public_name():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in zakotfs.__all__ if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_site_is_complete_and_readable_without_a_network(tmp_path):
    python("-m", "sphinx", "-q", "-W", "--keep-going", ROOT / "docs", tmp_path)
    reference = (tmp_path / "api.html").read_text()
    assert [name for name in PUBLIC if f'gnuradio.zakotfs.{name}"' not in reference] == []
    # These appear only when numpy's type aliases have been expanded.
    shown = html.unescape(re.sub(r"<.*?>", "", reference))
    assert re.findall(r"_SupportsArray|_NestedSequence|dtype\[", shown) == []
    for name in ("api.html", "how-it-works.html"):
        page = (tmp_path / name).read_text()
        assert "<mfrac>" in page
        assert not re.search(r'<(script|link|img)[^>]*="https?:', page)
