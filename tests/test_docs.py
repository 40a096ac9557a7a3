"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import pysim
from pysim import ratings, structural

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "code",
    [pytest.param(code, id=page.stem) for page in PAGES for code in blocks(page, "python")],
)
def test_python_examples_give_a_result(code, capsys):
    names, job = {}, pysim.Job()
    exec(code, names)
    if "scenario" in names:
        names["scenario"](job)
    assert job.results or capsys.readouterr().out


def test_the_sample_files_are_read_as_described(cli, write):
    samples = blocks(ROOT / "docs" / "your-data.md", "text")
    names = ("histories", "matrix", "issuers", "spreads", "annual")
    paths = {name: write(name, text) for name, text in zip(names, samples, strict=True)}
    records = ratings.Histories.read(paths.pop("histories")).to_frame()
    assert records[["id", "rating"]].values.tolist() == [["007", x] for x in ("BBB", "BB", "NR")]
    assert structural.read_annual(paths.pop("annual"), "price_dividend")[2001] == 25
    done = cli("run", "default_share", *(f"--set={name}={name}" for name in paths))
    assert done.status == 0
    assert "read as percent" in done.text
    assert "read as bp" in done.text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
        assert anchor in ["", *(heading.lower().replace(" ", "-") for heading in headings)]
