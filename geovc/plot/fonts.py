"""Letters that matplotlib's font lacks, such as Chinese or Japanese ones."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import ParamSpec

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.text import Text

from geovc._messages import warn

P = ParamSpec("P")

_BOX = "\N{WHITE SQUARE}"


def with_fallback_fonts(draw: Callable[P, Axes]) -> Callable[P, Axes]:
    """Apply `add_fallback_fonts` to the axes that a function has drawn on."""

    @wraps(draw)
    def drawing(*arguments: P.args, **options: P.kwargs) -> Axes:
        ax = draw(*arguments, **options)
        add_fallback_fonts(ax)
        return ax

    return drawing


def add_fallback_fonts(picture: Artist) -> None:
    """Give each text the installed fonts that have its letters. Those that none has become boxes, with a warning."""
    texts = [text for text in picture.findobj(Text) if not text.get_text().isascii()]
    is_incomplete = False
    for text in texts:
        families, missing = _families(text.get_text(), text.get_fontproperties())
        text.set_fontfamily(families)
        text.set_text(text.get_text().translate(dict.fromkeys(map(ord, missing), _BOX)))
        is_incomplete |= bool(missing)
    if is_incomplete:
        warn(
            "No installed font has all of the letters in the labels of the pictures, so some are drawn as boxes. "
            "Install a font for their script, such as Noto Sans CJK for Chinese, Japanese and Korean."
        )


def drawable(label: str) -> str:
    """The label with boxes for letters that no font has. Ticks need this, as each drawing resets their text."""
    missing = _families(label, FontProperties())[1]
    return label.translate(dict.fromkeys(map(ord, missing), _BOX))


def _families(text: str, font: FontProperties) -> tuple[list[str], frozenset[str]]:
    """The font's families followed by those that its text also needs, and the letters that are still missing."""
    families = list(font.get_family())
    missing = frozenset(text) - {"\n"}
    for family in families:
        single = font.copy()
        single.set_family(family)
        missing = _lacking(font_manager.findfont(single), missing)
    while missing:
        family, rest = _best_fallback(missing)
        if rest == missing:
            break
        families.append(family)
        missing = rest
    return families, missing


@cache
def _best_fallback(letters: frozenset[str]) -> tuple[str, frozenset[str]]:
    """The first family of those that lack the fewest of these letters, and the letters that it lacks."""
    best = "", letters
    for family, file in installed_fonts().items():
        rest = _lacking(file, letters)
        if len(rest) < len(best[1]):
            best = family, rest
        if not rest:
            break
    return best


@cache
def installed_fonts() -> dict[str, str]:
    """The file of each family's regular face, sans-serif ones first. Matplotlib's own list misses newer fonts."""
    for file in set(font_manager.findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # damaged, or of bitmaps
            fontManager.addfont(file)
    files: dict[str, str] = {}
    for entry in sorted(fontManager.ttflist, key=lambda one: ("Sans" not in one.name, one.name, one.weight != 400)):
        if entry.style == "normal" and "lastresort" not in entry.name.replace(" ", "").lower():  # it has only boxes
            files.setdefault(entry.name, entry.fname)
    return files


def _lacking(file: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # removed since it was listed
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))
