"""Estimates side by side, as text, CSV, HTML or LaTeX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from geovc._messages import choice
from geovc._types import PathLike
from geovc.io.files import replacing
from geovc.io.vector import write_csv
from geovc.plot.numbers import figure
from geovc.report.contents import Contents
from geovc.report.page import page

_NOTES = (
    "Standard errors are in brackets. * p < 0.1, ** p < 0.05, *** p < 0.01.",
    "A term that varies has its mean over the data.",
)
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

    def title(self, every: Sequence["Row"]) -> str:
        """The label, with whatever tells it from other rows that have that label."""
        namesakes = [row for row in every if row.label == self.label]
        title = self.label
        if any(row.term != self.term for row in namesakes):
            title += f" ({self.term})"
        if any(row.base != self.base for row in namesakes):
            title += f", against {self.base}"
        return title


def side_by_side(fits: Mapping[str, Estimates]) -> pd.DataFrame:
    """Cells of text. Each term has a row for its estimate, and an unnamed one for its standard error."""
    every = list(fits.values())
    rows = [("Model", [one.model for one in every]), ("Response", [one.response for one in every])]
    estimates = [fit.rows for fit in every]
    keys = list(dict.fromkeys(key for of_fit in estimates for key in of_fit))
    for key in keys:
        found = [of_fit.get(key) for of_fit in estimates]
        cells = ["" if row is None else figure(row["estimate"]) + _stars(row["p"]) for row in found]
        rows.append((key.title(keys), cells))
        rows.append(("", ["" if row is None else f"({figure(row['se'], 2)})" for row in found]))
    for term in dict.fromkeys(term for one in every for term in one.varying):
        rows.append((f"{term} varies", ["yes" if term in one.varying else "" for one in every]))
    for term in dict.fromkeys(term for one in every for term in one.controls):
        rows.append((term, ["yes" if term in one.controls else "" for one in every]))
    for category in dict.fromkeys(name for fit in every for name in fit.categories):
        rows.append((f"Base of {category}", [fit.categories.get(category, "") for fit in every]))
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


def _stars(p: float) -> str:
    return "*" * sum(bool(p < level) for level in (0.1, 0.05, 0.01))


def _text(table: pd.DataFrame) -> str:
    return "\n".join([table.to_string(), "", *_NOTES, ""])


def _html(table: pd.DataFrame) -> str:
    contents = Contents("Estimates", is_paged=True)
    contents.add("", table, *_NOTES)
    return page(contents, {})


def _latex(table: pd.DataFrame) -> str:
    """A tabular that needs no package."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in text)

    head, *lines = (" & ".join(map(escaped, cells)) + r" \\" for cells in [["", *table], *table.itertuples()])
    columns = table.shape[1]
    notes = [rf"\multicolumn{{{columns + 1}}}{{l}}{{\footnotesize {escaped(text)}}} \\" for text in _NOTES]
    parts = [
        [rf"\begin{{tabular}}{{l{'c' * columns}}}"],
        [head, *lines[:2]],
        lines[2:-4],
        lines[-4:],
        [*notes, r"\end{tabular}"],
    ]
    return "\n\\hline\n".join("\n".join(part) for part in parts) + "\n"
