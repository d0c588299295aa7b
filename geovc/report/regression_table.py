"""Estimates side by side, as text, CSV, HTML or LaTeX."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from geovc._messages import choice, unknown
from geovc._types import PathLike
from geovc.io.files import replacing
from geovc.io.vector import write_csv
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, Markup
from geovc.report.page import page

_NOTES = (
    "Standard errors are in brackets. * p < 0.1, ** p < 0.05, *** p < 0.01.",
    "A term that varies has its mean over the data.",
)
_NUMBER = re.compile(r"([(<]?−?[\d,]+)(\.?\d*[*)]*)")
_FIGURE_SPACE = "\u2007"
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "−": "$-$",
    "²": "$^2$",
    "³": "$^3$",
}


@dataclass(frozen=True, eq=False)
class Estimates:
    """One fit, as a table of regressions shows it."""

    model: str
    response: str
    table: pd.DataFrame  # `estimate`, `se` and `p` by term
    labels: Mapping[str, str]  # a reader's words for those terms
    varying: Sequence[str]
    controls: Sequence[str]  # curves, random effects and the like, which have no one coefficient
    statistics: Mapping[str, float]  # `N`, `r2`, `aicc` and `edf`
    bases: Mapping[str, str] = field(default_factory=dict)  # by term, the level that a dummy is measured from
    errors: str = "classical"  # the kind of standard errors
    facts: Mapping[str, str] = field(default_factory=dict)  # further lines

    @property
    def rows(self) -> dict["Row", pd.Series]:
        return {Row(term, self.labels[term], self.bases.get(term, "")): row for term, row in self.table.iterrows()}

    @property
    def categories(self) -> dict[str, str]:
        """The base level of each category."""
        dummies = [row for row in self.rows if row.base and ":" not in row.term.partition("[T.")[0]]
        return {row.label.partition("[T.")[0]: row.base for row in dummies if row.term.count("[T.") == 1}


class Row(NamedTuple):
    """What an estimate is of. Two fits share a row of the table only if all of this is the same."""

    term: str
    label: str
    base: str

    def is_named(self, name: str) -> bool:
        """Whether a name is its term or its label, or that of a column that it reads."""
        return (
            name in (self.term, self.label) or re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", self.term) is not None
        )

    def title(self, every: Sequence["Row"]) -> str:
        """The label, with whatever tells it from other rows that have that label."""
        namesakes = [row for row in every if row.label == self.label]
        title = self.label
        if any(row.term != self.term for row in namesakes):
            title += f" ({self.term})"
        if any(row.base != self.base for row in namesakes):
            title += f", against {self.base}"
        return title


@dataclass(frozen=True)
class Selection:
    """Which terms a table shows, and which come first."""

    keep: Sequence[str] | None = None
    drop: Sequence[str] = ()
    order: Sequence[str] = ()

    def of(self, rows: list[Row]) -> list[Row]:
        for name in (*(self.keep or ()), *self.drop, *self.order):
            if not any(row.is_named(name) for row in rows):
                raise unknown("term", name, [row.term for row in rows])
        kept = [row for row in rows if self.keep is None or any(map(row.is_named, self.keep))]
        kept = [row for row in kept if not any(map(row.is_named, self.drop))]
        first = [row for name in self.order for row in kept if row.is_named(name)]
        return list(dict.fromkeys(first + kept))


def side_by_side(fits: Mapping[str, Estimates], selection: Selection) -> pd.DataFrame:
    """Cells of text. Each term has a row for its estimate, and an unnamed one for its standard error."""
    every = list(fits.values())
    rows = [("Model", [one.model for one in every]), ("Response", [one.response for one in every])]
    estimates = [fit.rows for fit in every]
    keys = selection.of(list(dict.fromkeys(key for of_fit in estimates for key in of_fit)))
    for key in keys:
        cells, errors = zip(*(_cells(of_fit.get(key)) for of_fit in estimates), strict=True)
        rows += [(key.title(keys), list(cells)), ("", list(errors))]
    for term in dict.fromkeys(term for one in every for term in one.varying):
        rows.append((f"{term} varies", ["yes" if term in one.varying else "" for one in every]))
    for term in dict.fromkeys(term for one in every for term in one.controls):
        rows.append((term, ["yes" if term in one.controls else "" for one in every]))
    for category in dict.fromkeys(name for fit in every for name in fit.categories):
        rows.append((f"Base of {category}", [fit.categories.get(category, "") for fit in every]))
    rows.append(("Standard errors", [fit.errors for fit in every]))
    for fact in dict.fromkeys(fact for fit in every for fact in fit.facts):
        rows.append((fact, [fit.facts.get(fact, "") for fit in every]))
    formats = {
        "N": ("Observations", ",.0f"),
        "edf": ("Effective parameters", ",.1f"),
        "r2": ("R²", ".3f"),
        "aicc": ("AICc", ",.1f"),
    }
    for name, (label, form) in formats.items():
        rows.append((label, [format(one.statistics[name], form).replace("-", "−").replace("nan", "") for one in every]))
    return pd.DataFrame([cells for _, cells in rows], [label for label, _ in rows], list(fits))


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    suffix = choice("A table's suffix", Path(path).suffix, (".txt", ".csv", ".html", ".htm", ".tex"))
    with replacing(path) as file:
        if suffix == ".csv":
            write_csv(table.rename_axis("term").reset_index(allow_duplicates=True), file)
        else:
            file.write_text({".txt": _text, ".tex": _latex}.get(suffix, _html)(table), encoding="utf-8")


def _cells(row: pd.Series | None) -> tuple[str, str]:
    """An estimate with its stars, and its standard error in brackets, to the same number of decimals."""
    if row is None:
        return "", ""
    estimate, error = figure(row["estimate"]), figure(row["se"], 2)
    decimals = len(estimate.partition(".")[2])
    if _NUMBER.fullmatch(estimate) and decimals and round(row["se"], decimals) > 0:
        error = f"{row['se']:,.{decimals}f}"
    return estimate + "*" * sum(bool(row["p"] < level) for level in (0.1, 0.05, 0.01)), f"({error})"


def _at_the_point(cell: str) -> tuple[str, str] | None:
    """A number's text before its decimal point, and from there on; or None if the cell holds words."""
    found = _NUMBER.fullmatch(cell)
    return found and (found[1], found[2])


def _lined_up(table: pd.DataFrame, space: str) -> pd.DataFrame:
    """The table with its numbers padded on the right, so that their points lie under one another when set flush."""

    def padded(column: pd.Series) -> list[str]:
        numbers = list(map(_at_the_point, column))
        width = max((len(number[1]) for number in numbers if number), default=0)
        return [
            cell + space * (width - len(number[1])) if number else cell
            for cell, number in zip(column, numbers, strict=True)
        ]

    return pd.DataFrame({heading: padded(column) for heading, column in table.items()}, table.index)


def _text(table: pd.DataFrame) -> str:
    lines = _lined_up(table, _FIGURE_SPACE).to_string().replace(_FIGURE_SPACE, " ").splitlines()
    return "\n".join([*map(str.rstrip, lines), "", *_NOTES, ""])


def _html(table: pd.DataFrame) -> str:
    contents = Contents("Estimates", is_paged=True)
    contents.add("", Markup("<style>td { font-family: monospace; }</style>"), _lined_up(table, _FIGURE_SPACE), *_NOTES)
    return page(contents, {})


def _latex(table: pd.DataFrame) -> str:
    """A tabular that needs no package."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in text)

    def split(cell: str) -> str:
        """A cell takes two columns, which meet at a number's point."""
        number = _at_the_point(cell)
        return " & ".join(map(escaped, number)) if number else rf"\multicolumn{{2}}{{c}}{{{escaped(cell)}}}"

    rows = [["", *table], *table.itertuples()]
    head, *lines = (" & ".join([escaped(label), *map(split, cells)]) + r" \\" for label, *cells in rows)
    columns = 2 * table.shape[1]
    notes = [rf"\multicolumn{{{columns + 1}}}{{l}}{{\footnotesize {escaped(text)}}} \\" for text in _NOTES]
    parts = [
        [rf"\begin{{tabular}}{{l{'r@{}l' * table.shape[1]}}}"],
        [head, *lines[:2]],
        lines[2:-4],
        lines[-4:],
        [*notes, r"\end{tabular}"],
    ]
    return "\n\\hline\n".join("\n".join(part) for part in parts) + "\n"
