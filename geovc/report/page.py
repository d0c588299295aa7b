"""A report's contents as HTML."""

import base64
from collections.abc import Mapping
from html import escape
from importlib.resources import files

import pandas as pd

from geovc.inference import confounding
from geovc.inference.summary import Summary, formatted
from geovc.report.contents import Block, Contents, Heading, MarkerLink, Markup, Picture

_ROWS_IN_VIEW = 16
_FEW_SECTIONS = 3  # that need no table of contents
#: What a line or a table of the summary means.
_MEANINGS = {
    "R²": "R² is the share of the variation that the fit explains.",
    "AICc": "AICc compares fits to the same data; lower is better.",
    "Error s.d.": "The error s.d. is the noise about the true surface; a prediction misses by more.",
    "Moran's I of residuals": "Moran's I with a small p, or well above zero, means that neighbours still err alike.",
    "rho": "rho is how strongly each unit follows its neighbours.",
    "Varying terms": "How each effect ranges over the data, and at what share of it the effect is clearly not zero.",
    "Constant terms": "Effects that are the same everywhere. A p below 0.05 means that one is clearly not zero.",
    "Curves": "Effects that may bend. An edf near 1 is a straight line, and a larger one bends more.",
    "Random effects": "How much the groups differ, beyond what their place and attributes explain.",
    "Most outlying rows": "The rows farthest from what the others predict. Check them for errors and unusual sales.",
    "How the columns were used": "What was chosen for each column of the file, and why.",
    confounding.TABLE: "Least squares with a level for each of ever more cells of the map. An estimate that keeps "
    "moving has taken some of the place's value for its own.",
    "Impacts": "What a change in one unit does to that unit (direct) and to all others (indirect).",
    "Marginal effects": "How much one more unit changes the probability, on average.",
}


def summary_blocks(summary: Summary) -> list[Block]:
    """A summary's facts, notes and tables, each with what it means."""

    def meaning(*names: str) -> list[Block]:
        text = " ".join(_MEANINGS[name] for name in names if name in _MEANINGS)
        return [text] if text else []

    facts = "".join(f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>" for name, fact in summary.facts.items())
    blocks: list[Block] = [Markup(f'<table class="facts"><tbody>{facts}</tbody></table>'), *meaning(*summary.facts)]
    if summary.notes:
        blocks += [Heading("Warnings and notes"), summary.notes]
    for name, table in summary.tables.items():
        if len(table):
            blocks += [Heading(name), *meaning(name), formatted(table)]
    return blocks


def fragment(summary: Summary) -> str:
    """The HTML that a notebook shows."""
    blocks = (block for block in summary_blocks(summary) if not isinstance(block, str))
    return f"<h4>{escape(summary.title)}</h4>" + "\n".join(_html(block, {}) for block in blocks).replace("h3>", "h4>")


def page(contents: Contents, pictures: Mapping[Picture, bytes]) -> str:
    """The report as one HTML page. `pictures` holds the PNG of each picture that is shown."""
    title = escape(contents.title)
    parts = [f"<h1>{title}</h1>"]
    if contents.subtitle:
        parts.append(f'<p class="subtitle">{escape(contents.subtitle)}</p>')
    if contents.headlines:
        parts.append(_list(contents.headlines, "headlines"))
    if contents.remark:
        parts.append(f'<p class="hint">{escape(contents.remark)}</p>')
    sections = {name: blocks for name, blocks in contents.sections.items() if blocks}
    if len(sections) > _FEW_SECTIONS and not contents.is_paged:
        links = (f'<li><a href="#section-{number}">{escape(name)}</a></li>' for number, name in enumerate(sections, 1))
        parts.append(f'<nav aria-label="Contents"><ul>{"".join(links)}</ul></nav>')
    for number, (name, blocks) in enumerate(sections.items(), 1):
        parts.append(_section(number, name, blocks, name in contents.folded, pictures))
    parts.append(f"<script>{files(__package__).joinpath('page.js').read_text('utf-8')}</script>")
    style = files(__package__).joinpath("style.css").read_text("utf-8")
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    body = "\n".join(parts)
    opening = '<body class="paged">' if contents.is_paged else "<body>"
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{style}</style></head>\n{opening}{body}</body></html>\n'
    )


def _section(number: int, name: str, blocks: list[Block], is_folded: bool, pictures: Mapping[Picture, bytes]) -> str:
    heading = f"<h2>{escape(name)}</h2>" if name else ""
    body = "\n".join(_html(block, pictures) for block in blocks)
    if is_folded:
        return f'<section id="section-{number}"><details><summary>{heading}</summary>\n{body}</details></section>'
    is_interactive = any(isinstance(block, Markup) and "<canvas" in block.html for block in blocks)
    kind = ' class="interactive"' if is_interactive else ""
    return f'<section id="section-{number}"{kind}>{heading}\n{body}</section>'


def _html(block: Block, pictures: Mapping[Picture, bytes]) -> str:
    match block:
        case Markup():
            return block.html
        case Heading():
            return f"<h3>{escape(block.text)}</h3>"
        case Picture():
            source = base64.b64encode(pictures[block]).decode()
            return f'<img alt="{escape(block.description)}" src="data:image/png;base64,{source}">'
        case tuple():
            return f'<div class="gallery">{"".join(_html(picture, pictures) for picture in block)}</div>'
        case list():
            return _list(block, "notes")
        case pd.DataFrame():
            return _table(block)
    return f"<p>{escape(block)}</p>"


def _list(items: list[str], kind: str) -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{escape(item)}</li>" for item in items)}</ul>'


def _table(table: pd.DataFrame) -> str:
    """A long table is folded after its first rows."""

    def cells(tag: str, texts: object) -> str:
        items = texts if isinstance(texts, tuple | list) else [texts]
        return "".join(f"<{tag}>{_cell(text)}</{tag}>" for text in items)

    kind = ' class="words"' if "Why" in table else ""
    head = cells("th", [*table.index.names, *table.columns])
    rows = (f"<tr>{cells('th', label)}{cells('td', values)}</tr>" for label, *values in table.itertuples(name=None))
    html = f'<div class="table"><table{kind}><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table></div>'
    if len(table) <= _ROWS_IN_VIEW:
        return html
    return f'<div class="long">{html}<details><summary>All {len(table):,} rows</summary></details></div>'


def _cell(content: object) -> str:
    if isinstance(content, MarkerLink):
        return f'<a href="#explorer" data-marker="{content.marker}">{escape(content.text)}</a>'
    return escape("" if content is None else str(content))
