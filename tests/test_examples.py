"""The worked examples run, and the output that docs/examples.md shows is true of them."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("name", ["hair_and_eye", "cooccurrence", "flows"])
def test_worked_example(name, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    section = (ROOT / "docs" / "examples.md").read_text().split(f"examples/{name}.py")[-1].split("\n## ")[0]
    pattern = r"(?m)^(.*: \S+)\np-value: (\S+) \(95%: (\S+) to (\S+)\)"
    printed, shown = re.findall(pattern, capsys.readouterr().out), re.findall(pattern, section)
    assert len(printed) == len(shown) > 0
    # Streams may change between releases, so p-values need only agree within their intervals.
    for (statistic, pvalue, low, high), (shown_statistic, shown_pvalue, *_) in zip(
        printed, shown, strict=True
    ):
        assert statistic == shown_statistic
        assert abs(float(pvalue) - float(shown_pvalue)) <= 1.5 * (float(high) - float(low))
