"""The script that writes the manual's measured tables. The measurements are not run here."""

import re

import pytest
import write
from manual import PAGES, ROOT
from tables import Table, digits

PAGE = """\
Text.

<!-- benchmark: first.speed -->

| Old |
|---|
| 1 |

More text.

<!-- benchmark: first.speed_again -->

| Kept |
|---|
"""


def test_only_the_marked_table_is_replaced():
    table = Table(("Law", "Time, s"), [("A", 2), ("", 3)])
    old, new = "| Old |\n|---|\n| 1 |", "| Law | Time, s |\n|---|--:|\n| A | 2 |\n| | 3 |"
    assert write.with_table(PAGE, "first.speed", table) == PAGE.replace(old, new)


@pytest.mark.parametrize(
    ("value", "text"), [(0.09996, "0.100"), (-3.14159, "−3.14"), (12345, "12,300"), (0, "0.00")]
)
def test_significant_digits(value, text):
    assert digits(value) == text


def test_every_mark_names_a_benchmark_and_has_its_table():
    texts = [page.read_text("utf-8") for page in (*PAGES, ROOT / "benchmarks/README.md")]
    marked = [(text, name) for text in texts for name in write.marks(text)]
    assert marked
    for text, name in marked:
        script, function = name.split(".")
        assert f"def {function}():" in (ROOT / "benchmarks" / f"{script}.py").read_text("utf-8")
        assert re.search(rf"{name} -->\n\n\|", text), name
