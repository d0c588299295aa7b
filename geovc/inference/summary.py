"""A fit's summary, as text."""

import textwrap
from dataclasses import dataclass

import pandas as pd

_WIDTH = 100


@dataclass
class Summary:
    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    def text(self) -> str:
        indent = max(map(len, self.facts)) + 2
        parts = [self.title, "\n".join(f"{name:<{indent}}{value}" for name, value in self.facts.items())]
        parts += [f"{name}\n{formatted(table).to_string()}" for name, table in self.tables.items() if len(table)]
        if self.notes:
            wrapped = (textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in self.notes)
            parts.append("Notes\n" + "\n".join(wrapped))
        return "\n\n".join(parts)


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """The table's numbers as text, to four digits or to the nearest unit."""
    text = table.map(lambda value: _number(value) if isinstance(value, float) else str(value))
    if "p" in table:
        text["p"] = table["p"].map(p_text)
    return text.rename_axis([None] * text.index.nlevels)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e10 else f"{value:.4g}"


def p_text(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
