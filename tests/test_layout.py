"""Imports point one way, and extras load only when used."""

import ast
import graphlib
import subprocess
import sys

from tests.helpers import ROOT

# A module may import from its own part, and from the parts in earlier lines.
ORDER = [
    "errors arrays",
    "notes",
    "options",
    "help",
    "stats inputs",
    "study events",
    "checks",
    "pipeline",
    "decision",
    "results",
    "plots design",
    "report",
    "dispatch",
    "accessor",
    "__init__",
]
LAYER = {part: layer for layer, parts in enumerate(ORDER) for part in parts.split()}
PACKAGE = ROOT / "pandas_bols"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """Every name that is imported, also in functions and for type checkers."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module):
    names = (
        name.removeprefix("pandas_bols.")
        for name in imported_by(module)
        if name.startswith("pandas_bols")
    )
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


def test_every_module_keeps_the_order():
    for module in MODULES:
        for other in own_imports(module):
            part, other_part = (name.split(".")[0] for name in (module, other))
            assert part == other_part or LAYER[other_part] < LAYER[part], (module, other)


def test_there_is_no_circle():
    order = graphlib.TopologicalSorter({module: own_imports(module) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)


def test_the_formulas_know_nothing_of_pandas():
    for module in (name for name in MODULES if name.startswith(("stats", "arrays"))):
        assert "pandas" not in {name.split(".")[0] for name in imported_by(module)}, module


def test_import_loads_nothing_heavy():
    heavy = {"scipy.stats", "matplotlib", "narwhals", "statsmodels", "dask", "tqdm"}
    code = f"import sys, pandas_bols; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"set()"
