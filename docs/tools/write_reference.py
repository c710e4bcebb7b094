"""Write docs/reference.md from the docstrings, so that it can be read as a plain file.

python -m docs.tools.write_reference
"""

import inspect
import re
import textwrap
from pathlib import Path

import pandas_bols
from pandas_bols.accessor import PlotAccessor
from pandas_bols.design.experiment import DesignOptions
from pandas_bols.design.trials import Analysis
from pandas_bols.options import Options
from pandas_bols.report import Report

PAGE = Path(__file__).parent.parent / "reference.md"
ENTRY = re.compile(r"^(\S[^\n]*)\n((?:(?: [^\n]*)?\n)*)", re.M)
COLUMNS = "batch arm outcome n successes mean var std sem sum sum_squares cluster denominator"
COLUMN_KEYWORDS = [*COLUMNS.split(), "covariates", "propensity"]
FUNCTIONS = "cells attribute simulate simulate_cells monte_carlo power sample_size example_tables"
INTRODUCTION = """# Reference

The accessor `.bols` is on frames and on `df.groupby(...)`, where each group is an experiment.
Methods return a new plain frame with the group keys first, and never change the input. Editors and
type checkers cannot see `df.bols`, so give them `pandas_bols.BolsAccessor(df)`, which is the same.

Each entry lists all its keywords, the column names first. Those that several share are explained
once, under [Shared keywords](#shared-keywords) and [Simulation keywords](#simulation-keywords).
`help(df.bols.test)` has the same text, with an example. `docs/tools/write_reference.py` makes this
page from the docstrings.
"""


def sections(documented):
    """A docstring's parts by their headings. The part before the first has the heading ""."""
    text = inspect.getdoc(documented).replace("``", "`").replace("::\n", ":\n")
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.M)]
    return {head: body.strip() for head, body in zip(parts[::2], parts[1::2], strict=True)}


def entries(text):
    return [(head, textwrap.dedent(body).strip()) for head, body in ENTRY.findall(text + "\n")]


def bullet(head, body):
    name, _, kind = head.partition(" : ")
    start = f"- `{name}`" + (f" ({kind})" if kind else "")
    return start + "\n" + textwrap.indent(body.replace("\n\n", "\n"), "  ")


def described(kind):
    return entries(sections(kind)["Parameters"])


SHARED = {entry for kind in (Options, DesignOptions, Analysis) for entry in described(kind)}


def entry(title, function):
    parts = sections(function)
    yield f"### {title}"
    yield parts[""]
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.name != "self" and p.kind is not p.VAR_KEYWORD]
    is_simulation = "rng" in names and "df.bols" not in title
    columns = [] if is_simulation else [name for name in COLUMN_KEYWORDS if name in names]
    others = [name for name in names if name not in columns]
    for label, listed in (
        ("Columns", columns),
        ("Other arguments" if columns else "Arguments", others),
    ):
        if listed:
            yield textwrap.fill(f"**{label}:** `{'`, `'.join(listed)}`.", 100)
    if own := [one for one in entries(parts.get("Parameters", "")) if one not in SHARED]:
        yield "\n".join(bullet(*one) for one in own)
    for head, body in entries(parts.get("Returns", "")):
        yield f"**Returns** `{head}`. {body}"
    if "Notes" in parts:
        yield parts["Notes"]


def public(kind):
    return [(name, f) for name, f in vars(kind).items() if inspect.isfunction(f) and name[0] != "_"]


def blocks():
    yield INTRODUCTION.strip()
    yield "## Methods"
    for name, method in public(pandas_bols.BolsAccessor):
        yield from entry(f"df.bols.{name}", method)
    yield "## Shared keywords"
    yield "\n".join(bullet(*one) for one in described(Options))
    yield "## The report"
    yield sections(Report)[""]
    members = "verdicts", "to_html", "to_markdown"
    yield "\n".join(bullet(name, sections(getattr(Report, name))[""]) for name in members)
    yield "## Plots"
    for name, method in public(PlotAccessor):
        yield from entry(f"df.bols.plot.{name}", method)
    yield "## Functions"
    for name in FUNCTIONS.split():
        yield from entry(f"pandas_bols.{name}", getattr(pandas_bols, name))
    yield "## Simulation keywords"
    yield (
        "All functions but `simulate` draw cells without rows for binary and normal outcomes. "
        "Counts,\nmeans and variances have their exact distributions. A normal cell's skewness is "
        "drawn from a\nnormal distribution with the right variance."
    )
    yield "\n".join(bullet(*one) for kind in (DesignOptions, Analysis) for one in described(kind))
    yield "## Errors and warnings"
    kinds = pandas_bols.BolsError, pandas_bols.BolsWarning
    yield "\n".join(bullet(kind.__name__, sections(kind)[""]) for kind in kinds)


def text():
    return "\n\n".join(blocks()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
