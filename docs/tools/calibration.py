"""Print the manual's tables of error rates and power, or write them into its pages.

python -m docs.tools.calibration size --repetitions 2000
python -m docs.tools.calibration --write       # all tables, into docs/; over an hour
"""

import argparse
import re
import warnings
from pathlib import Path

import pandas_bols
from docs.tools import (
    calibrate_bias,
    calibrate_checks,
    calibrate_core,
    calibrate_decisions,
    calibrate_experiments,
    calibrate_joins,
    calibrate_power,
    calibrate_questions,
    calibrate_verdicts,
)
from pandas_bols.notes import Note

DOCS = Path(__file__).parent.parent
MODULES = (
    calibrate_core,
    calibrate_bias,
    calibrate_experiments,
    calibrate_questions,
    calibrate_power,
    calibrate_checks,
    calibrate_decisions,
    calibrate_joins,
    calibrate_verdicts,
)
TABLES = {table.__name__: table for module in MODULES for table in module.TABLES}


def codes(_):
    """The list of notes, from the package's own table."""
    yield "code", "kind", "meaning"
    for note in Note:
        yield f"`{note.code}`", note.kind.name.lower().replace("_", " "), note.meaning


TABLES["codes"] = codes


def markdown(rows):
    header, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def write(name, text):
    """Replace what stands between a page's marks for this table."""
    marked = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.S)
    for page in DOCS.rglob("*.md"):
        if marked.search(old := page.read_text(encoding="utf-8")):
            page.write_text(marked.sub(lambda m: f"{m[1]}\n{text}\n{m[2]}", old), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=TABLES, help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--repetitions", type=int, default=20_000)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pandas_bols.BolsWarning)  # thin data is the point here
    for name in arguments.tables:
        text = markdown(TABLES[name](arguments.repetitions))
        print(f"\n{name}\n\n{text}", flush=True)
        if arguments.write:
            write(name, text)
