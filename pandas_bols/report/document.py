"""A report's parts, and the three forms in which they are written. All text stays plain text."""

import base64
import re
import textwrap
from collections.abc import Callable, Iterable
from html import escape
from typing import NamedTuple, TypeAlias

WIDTH = 100
STYLE = """
.bols {font: 16px/1.5 system-ui, sans-serif; max-width: 50em; margin: 1em auto; padding: 0 1em;
  overflow-wrap: anywhere}
.bols h1 {font-size: 1.6em; line-height: 1.2; margin-bottom: .3em}
.bols h2 {font-size: 1.25em; margin-top: 1.6em}
.bols .verdict {border-left: 6px solid #888; background: #8881; padding: .6em 1em; margin: 1em 0}
.bols .verdict strong {display: block; font-size: 1.3em}
.bols .ship {border-color: #009e73} .bols .keep_control {border-color: #0072b2}
.bols .too_early {border-color: #e69f00} .bols .distrust {border-color: #d55e00}
.bols .table {overflow-x: auto}
.bols table {border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums}
.bols td, .bols th {border-bottom: 1px solid #8886; padding: .3em .6em; text-align: right;
  overflow-wrap: normal}
.bols td:first-child, .bols th:first-child {text-align: left; overflow-wrap: anywhere;
  min-width: 5em; padding-left: 0}
.bols img {max-width: 100%}
@media (max-width: 30em) {.bols table {font-size: 12px} .bols td, .bols th {padding: .3em}}
"""


class Heading(NamedTuple):
    level: int
    text: str


class Paragraph(NamedTuple):
    text: str


class Decision(NamedTuple):
    kind: str
    headline: str
    text: str


class Bullets(NamedTuple):
    items: list[str]


class Table(NamedTuple):
    rows: list[list[str]]  # the first is the header


class Picture(NamedTuple):
    """Only the page shows these."""

    heading: Heading
    png: Callable[[], bytes]


Block: TypeAlias = Heading | Paragraph | Decision | Bullets | Table | Picture


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(_text(block) for block in blocks if not isinstance(block, Picture))


def _text(block: Heading | Paragraph | Decision | Bullets | Table) -> str:
    def fill(text: str, indent: str = "") -> str:
        return textwrap.fill(
            text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )

    if isinstance(block, Heading):
        return f"{block.text}\n{'=-~'[block.level - 1] * min(len(block.text), WIDTH)}"
    if isinstance(block, Decision):
        return fill(f"{block.headline} {block.text}")
    if isinstance(block, Bullets):
        return "\n".join(fill(f"- {item}", "  ") for item in block.items)
    if isinstance(block, Paragraph):
        return fill(block.text)
    rows = [[" ".join(cell.splitlines()) for cell in row] for row in block.rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    padded = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows)
    return "\n".join("  ".join(row).rstrip() for row in padded)


def as_markdown(blocks: Iterable[Block]) -> str:
    return (
        "\n\n".join(_markdown(block) for block in blocks if not isinstance(block, Picture)) + "\n"
    )


def _plain(text: str) -> str:
    """With all that Markdown could take for markup, a link or mathematics made harmless."""
    text = (
        escape(" ".join(text.splitlines()), quote=False)
        .replace("$", "&#36;")
        .replace("~", "&#126;")
    )
    text = text.replace("://", "&#58;//").replace("www.", "www&#46;").replace("@", "&#64;")
    return re.sub(r"[\\`*\[\]|]|(?<!&)#|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _markdown(block: Heading | Paragraph | Decision | Bullets | Table) -> str:
    if isinstance(block, Heading):
        return f"{'#' * block.level} {_plain(block.text)}"
    if isinstance(block, Decision):
        return f"**{_plain(block.headline)}** {_plain(block.text)}"
    if isinstance(block, Bullets):
        return "\n".join(f"- {_plain(item)}" for item in block.items)
    if isinstance(block, Paragraph):
        return _plain(block.text)
    header, *body = (list(map(_plain, row)) for row in block.rows)
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def as_html(blocks: Iterable[Block]) -> str:
    start = f'<style>{STYLE}</style>\n<div class="bols tex2jax_ignore mathjax_ignore">'
    return "\n".join([start, *map(_html, blocks), "</div>"])


def _html(block: Block) -> str:
    def tagged(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    if isinstance(block, Heading):
        return tagged(f"h{block.level}", [block.text])
    if isinstance(block, Decision):
        headline = tagged("strong", [block.headline])
        return f'<p class="verdict {block.kind}">{headline} {escape(block.text)}</p>'
    if isinstance(block, Bullets):
        return f"<ul>{tagged('li', block.items)}</ul>"
    if isinstance(block, Paragraph):
        return tagged("p", [block.text])
    if isinstance(block, Table):
        rows = (f"<tr>{tagged('td' if i else 'th', row)}</tr>" for i, row in enumerate(block.rows))
        return f'<div class="table"><table>{"".join(rows)}</table></div>'
    source = f"data:image/png;base64,{base64.b64encode(block.png()).decode()}"
    return f'{_html(block.heading)}\n<img alt="{escape(block.heading.text)}" src="{source}">'
