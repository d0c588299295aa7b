"""The commands and programs in the README and the manual run as printed."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from geovc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_the_page_runs_and_makes_the_files_that_it_names(page, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    for command in blocks(page, "sh"):
        monkeypatch.setattr(sys, "argv", shlex.split(command.replace("\\\n", " ")))
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0
    exec("\n".join(blocks(page, "python")), {})
    assert all(Path(name).exists() for name in re.findall(r"`(town/[^`]+)`", page.read_text("utf-8")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    assert all(
        (page.parent / target).exists()
        for target in re.findall(r"\]\(([\w/.]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    )
