import re
import sys

import pytest
from commands import ROOT, output_of
from gnuradio import zakotfs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(*args, **options):
    return output_of([sys.executable, *args], **options)


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("ofdm_precoder", "4800 of 4800 symbols"),
        ("numpy_link", "Hello, delay-Doppler!"),
        ("own_equalizer", "built-in MMSE 1."),
        ("waveforms", "blackman 0.25: -"),
        ("conformance 1", "TDLA30-10, MCS 20"),
        ("link_budget 1 gan", "gan   5mhz-ofdm"),
    ],
)
def test_the_examples_run(name, says, tmp_path):
    name, *args = name.split()
    assert says in python(ROOT / "examples" / f"{name}.py", *args, cwd=tmp_path)


def test_the_python_in_the_docs_runs(tmp_path):
    programs = [
        "".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S)) for page in PAGES
    ]
    assert sum(map(bool, programs)) >= 3
    for code in filter(None, programs):
        python("-c", code, cwd=tmp_path)


def test_links_lead_somewhere_and_every_public_name_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in zakotfs.__all__ if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_site_builds_without_a_warning_and_has_every_public_name(tmp_path):
    python("-m", "sphinx", "-q", "-W", "--keep-going", ROOT / "docs", tmp_path)
    reference = (tmp_path / "api.html").read_text()
    names = [*zakotfs.__all__, *(f"coding.{name}" for name in zakotfs.coding.__all__)]
    assert [name for name in names if f'gnuradio.zakotfs.{name}"' not in reference] == []
