"""The README's commands and program run as printed, and links lead somewhere. `make docs` runs the manual's code."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def run():
    return runpy.run_path(str(ROOT / "docs" / "run_pages.py"))["run"]


@pytest.mark.slow
def test_the_readme_runs(run):
    run(ROOT / "README.md")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nassert False, 'was run'\n```", "was run"),
        ("```sh\ngeovc no-such-command\n```", "command failed"),
        ("```python\npass\n```\n\n![](img/examples/map.png)", "draws nothing"),
        ("Open `town/report.html`.", "do not write"),
    ],
)
def test_a_page_that_is_wrong_fails(run, tmp_path, text, message):
    (tmp_path / "page.md").write_text(text, "utf-8")
    with pytest.raises(AssertionError, match=message):
        run(tmp_path / "page.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_somewhere(page):
    assert all(
        (page.parent / target).exists()
        for target in re.findall(r"\]\(([\w/.]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    )


def test_every_work_that_the_code_cites_is_in_the_bibliography():
    works = (ROOT / "docs" / "bibliography.md").read_text("utf-8")
    citation = re.compile(r"([A-Z][a-z]+|IAAO)(?: et al\.)?(?:'s)? \(?((?:19|20)\d\d)\b")
    cited = {found for file in (ROOT / "geovc").rglob("*.py") for found in citation.findall(file.read_text("utf-8"))}
    cited -= {("January", "2001")}
    assert len(cited) > 40
    assert not [(name, year) for name, year in cited if not re.search(rf"(?im)^.*{name}.*\({year}\)", works)]
