"""The docs are true of the code. ci/docs runs this."""

import doctest
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ctables

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def snippets(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text())


@pytest.mark.parametrize(
    "page", list(filter(snippets, PAGES)), ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    program = "\n".join(snippets(page))
    process = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_a_worked_example_prints_what_its_section_shows(script, capsys):
    runpy.run_path(str(script))
    section = (
        (ROOT / "docs" / "guide" / "examples.md")
        .read_text()
        .split(f"examples/{script.name}")[-1]
        .split("\n## ")[0]
    )
    pattern = r"(?m)^(.*)\np-value: ([^\s,]+)(?: \(95%: (\S+) to (\S+)\))?|p-value +BH\n +(\S+ +\S+ +\S+)"
    printed, shown = re.findall(pattern, capsys.readouterr().out), re.findall(pattern, section)
    assert len(printed) == len(shown) > 0
    # Streams may change between releases, so p-values need only agree within their intervals.
    for (statistic, pvalue, low, high, leader), expected in zip(printed, shown, strict=True):
        assert (statistic, leader) == (expected[0], expected[-1])
        assert abs(float(pvalue or 0) - float(expected[1] or 0)) <= 1.5 * (float(high or 0) - float(low or 0))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text())
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                path
            )


def test_the_reference_is_current():
    page = runpy.run_path(str(ROOT / "ci" / "reference.py"))["page"]()
    assert page == (ROOT / "docs" / "guide" / "reference.md").read_text(), "run ci/docs --write"


def test_the_examples_in_the_reference():
    text = (ROOT / "docs" / "guide" / "reference.md").read_text().replace("\n```", "\n\n```")
    examples = doctest.DocTestParser().get_doctest(text, dict(vars(ctables)), "reference", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert failed == 0 < attempted
