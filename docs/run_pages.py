"""Run the manual's code as printed: python docs/run_pages.py [--update] [PAGE ...]

A page's ``sh`` and ``python`` blocks run in order, in a scratch folder that has the checkout's data. With --update,
a ``text`` block straight after a ``python`` block gets what that printed, and a picture in img/examples straight
after those gets what it drew.
"""

import argparse
import contextlib
import io
import re
import shlex
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt
from PIL import Image

from geovc.cli import main

DOCS = Path(__file__).resolve().parent
MOST_BYTES = 150_000
BLOCK = re.compile(
    r"```(?P<language>sh|python)\n(?P<code>.*?)```"
    r"(?:\n\n```text\n(?P<printed>.*?)```)?"
    r"(?:\n\n!\[[^\]]*\]\((?P<picture>img/examples/[^)]+)\))?",
    re.DOTALL,
)


def run(page: Path, *, update: bool = False) -> None:
    """Raises if a block fails, or if the page shows a result or names a file in `town/` that it does not make."""
    text = page.read_text("utf-8")
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("data").symlink_to(DOCS.parent / "data")
        refreshed = BLOCK.sub(lambda block: run_block(block, page, names, update), text)
        for name in re.findall(r"`(town/[^`]+)`", text):
            assert Path(name).exists(), f"{page.name} names {name}, which its commands do not write"
    if update and refreshed != text:
        page.write_text(refreshed, "utf-8")


def run_block(block: re.Match[str], page: Path, names: dict[str, Any], update: bool) -> str:
    """The block again, with what it printed this time."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if block["language"] == "sh":
            for command in block["code"].replace("\\\n", " ").splitlines():
                run_command(command)
        else:
            lines_above = "\n" * block.string.count(
                "\n", 0, block.start("code")
            )  # so a traceback gives the page's line
            exec(compile(lines_above + block["code"], page, "exec"), names)
    if block["picture"]:
        assert plt.get_fignums(), f"{page.name} shows {block['picture']}, but the code above it draws nothing"
        if update:
            save_figure(page.parent / block["picture"])
    plt.close("all")
    if block["printed"] is None:
        return block[0]
    printed = "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())
    assert printed, f"{page.name} shows output, but the code above it prints nothing"
    return (
        block.string[block.start() : block.start("printed")]
        + printed
        + block.string[block.end("printed") : block.end()]
    )


def run_command(command: str) -> None:
    with mock.patch.object(sys, "argv", shlex.split(command)):
        try:
            main()
        except SystemExit as stop:
            assert stop.code == 0, f"this command failed: {command}"


def save_figure(path: Path) -> None:
    """In full colour, since a palette puts bands in a smooth map, unless that makes the file too large."""
    plt.gcf().savefig(path, dpi=100, bbox_inches="tight")
    picture = Image.open(path).convert("RGB")
    picture.save(path, optimize=True)
    if path.stat().st_size > MOST_BYTES:
        picture.quantize(256).save(path, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run the code in the manual's pages.")
    parser.add_argument("pages", nargs="*", type=Path, default=sorted(DOCS.glob("*.md")))
    parser.add_argument("--update", action="store_true", help="rewrite the examples' output and pictures")
    arguments = parser.parse_args()
    plt.switch_backend("Agg")
    for page in (page for page in arguments.pages if BLOCK.search(page.read_text("utf-8"))):
        start = time.perf_counter()
        run(page.resolve(), update=arguments.update)
        print(f"{page.name:<16}{time.perf_counter() - start:5.1f} s", flush=True)
