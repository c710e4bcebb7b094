"""Print the manual's tables of error rates and power, or write them into its pages.

python examples/calibration.py size --repetitions 2000
python examples/calibration.py --write       # all tables, into docs/; over an hour
"""

import argparse
import re
import warnings
from pathlib import Path

import calibrate_bias
import calibrate_checks
import calibrate_core
import calibrate_decisions
import calibrate_experiments
import calibrate_power
import calibrate_questions

import pandas_bols
from pandas_bols.notes import Note

DOCS = Path(__file__).parent.parent / "docs"
MODULES = (
    calibrate_core,
    calibrate_bias,
    calibrate_experiments,
    calibrate_questions,
    calibrate_power,
    calibrate_checks,
    calibrate_decisions,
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
