"""The published figures themselves. These tests need no data; those beside them measure the figures."""

import re

import pytest

from tests.benchmarks.accuracy import PAGE
from tests.real.published import CEILINGS, above_ceilings, block, figures, hold

README = PAGE.parents[1] / "README.md"
#: Where each row of the README's table comes from.
SOURCES = {
    "Netherlands": ("networks", "netherlands, new station"),
    "São Paulo": ("networks", "sao-paulo, new station"),
    "Hungary": ("fields", "hungary, 45.3–49.6 N, 15.5–24 E"),
    "Western US": ("fields", "western-us, all stations"),
}
COLUMNS = {"Zhang's constants": "Zhang", "TropNet": "Learned"}


@pytest.mark.parametrize("name", sorted({table for table, _ in CEILINGS}))
def test_no_published_figure_is_over_its_ceiling(name):
    assert list(above_ceilings(name, figures(block(name)))) == []


def test_each_ceiling_has_its_published_figure():
    for (name, column), ceilings in CEILINGS.items():
        rows = [f"{row}," for row, heading in figures(block(name)) if heading == column]
        for row in ceilings:
            assert sum(published.startswith(f"{row},") for published in rows) == 1, (name, column, row)


def test_the_readme_repeats_the_accuracy_page():
    text = README.read_text("utf-8")
    quoted = figures(re.search(r"(?s)\| Real data \|.*?\n\n", text)[0])
    assert {row.split(",")[0] for row, _ in quoted} == SOURCES.keys()
    for (row, column), numbers in quoted.items():
        name, source_row = SOURCES[row.split(",")[0]]
        assert numbers == figures(block(name))[source_row, COLUMNS.get(column, column)], (row, column)

    sentences = " ".join(text.split())
    shares = [100 * float(figures(block(name))[row, "In the 95 % band"][0]) for name, row in SOURCES.values()]
    assert f"holds {min(shares):.0f} to {max(shares):.0f} % of these errors" in sentences
    together_mm = re.search(r"All four together: (\S+) mm", block("sao_paulo"))[1]
    assert f"within {together_mm} mm RMS" in sentences


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_figure_that_is_five_per_cent_off_fails(factor):
    text = block("fields")
    (printed,) = figures(text)["western-us, all stations", "Learned"]
    hold("fields", text)
    with pytest.raises(pytest.fail.Exception, match="western-us, all stations, Learned: measured"):
        hold("fields", text.replace(f"| {printed} |", f"| {factor * float(printed):.1f} |"))
