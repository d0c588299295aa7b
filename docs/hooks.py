"""What MkDocs does for this manual alone: formulas, links into the checkout, and the members of results."""

import html
import inspect
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import geovc
from geovc.options.fitting import in_order_of_help

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
#: Pages elsewhere in the checkout that the site takes in, and their names there.
ADOPTED = {ROOT / "data" / "README.md": "data.md"}


def on_config(config: MkDocsConfig) -> None:
    reference = next(section["Reference"] for section in config.nav if "Reference" in section)
    reference[-1:-1] = ADOPTED.values()


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path, name in ADOPTED.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if page.file.src_uri == "reference/results.md":
        markdown = with_members(markdown)
    markdown = markdown.replace("<!-- options -->", tables_of_options())
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace("\\|", "|"), markdown)  # only GitHub needs the escape
    return re.sub(r"\[([^\]]+)\]\((\.\./[^)#]+)(#[^)]*)?\)", lambda link: within_site(link, page), markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, which a browser sets with no script."""
    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', as_mathml, content, flags=re.DOTALL)


def as_mathml(formula: re.Match[str]) -> str:
    tag, latex = formula.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="formula">{mathml}</{tag}>'


def within_site(link: re.Match[str], page: Page) -> str:
    """A link that leaves docs/ goes to the adopted page, or else becomes the file's path in the checkout."""
    text, address, anchor = link.groups("")
    target = (DOCS / page.file.src_uri).parent.joinpath(address).resolve()
    if target in ADOPTED:
        return f"[{text}]({'../' * page.file.src_uri.count('/')}{ADOPTED[target]}{anchor})"
    if target.is_relative_to(DOCS) or not target.exists():  # MkDocs reports a broken one
        return link[0]
    path = target.relative_to(ROOT).as_posix()
    return f"`{path}`" if path in text else f"{text} (`{path}`)"


def tables_of_options() -> str:
    """A table for each group of the options of `geovc fit`."""
    groups: dict[str, list[str]] = {}
    for option in in_order_of_help():
        flags = [option.name.upper()] if option.is_argument else [option.flag, *option.aliases, option.opposite]
        names = ", ".join(f"`{flag}`" for flag in flags if flag)
        meaning = html.escape(option.help, quote=False).replace("|", "&#124;").replace("[", "&#91;")
        groups.setdefault(option.group or "The usual ones", []).append(f"| {names} | {meaning} |")
    return "\n\n".join(
        "\n".join([f"## {group}", "", "| Flag | Means |", "|---|---|", *rows]) for group, rows in groups.items()
    )


def with_members(markdown: str) -> str:
    """Each inherited member is described under the first class that has it. Later classes link to it there."""
    homes: dict[int, str] = {}
    earlier: list[type] = []

    def expand(directive: re.Match[str]) -> str:
        kind = getattr(geovc, directive[1])
        parent = next((base for base in kind.__mro__ if base in earlier), None)
        own, shared = [], []
        for name in (name for name in dir(kind) if not name.startswith("_")):
            member = inspect.getattr_static(kind, name)
            if getattr(member, "__module__", "") == "collections.abc":
                continue
            if id(member) not in homes:
                homes[id(member)] = kind.__name__
                own.append(name)
            elif inspect.getattr_static(parent, name, None) is not member:
                shared.append(f"[`{name}`][geovc.{homes[id(member)]}.{name}]")
        earlier.append(kind)
        if parent:
            shared.insert(0, f"everything in [`{parent.__name__}`][geovc.{parent.__name__}]")
        also = f"\n\n**`{kind.__name__}` also has** {', '.join(shared)}." if shared else ""
        return f"{directive[0]}\n    options: {{members: {own}, merge_init_into_class: false}}{also}"

    return re.sub(r"^::: geovc\.(\w+Fits?|Fit)$", expand, markdown, flags=re.MULTILINE)
