"""Imports point one way, and extras load only when used."""

import ast
import subprocess
import sys

import pytest

from tests.helpers import ROOT

MAY_IMPORT = {
    "stats": "stats arrays numpy scipy.special scipy.interpolate",
    "inputs": "inputs arrays errors options notes dask numpy pandas narwhals pyarrow",
    "results": "results pipeline posteriors options inputs stats arrays notes errors numpy pandas",
    "plots": "plots inputs.labels errors numpy pandas matplotlib",
    "design": "design scipy.special results pipeline posteriors tqdm options "
    "keywords inputs stats arrays notes errors numpy pandas",
}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_point_one_way(part):
    for path in (ROOT / "pandas_bols" / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", node.names[0].name)
                name = node.names[0].name if name == "pandas_bols" else name
                name = name.removeprefix("pandas_bols.").removesuffix("_extensions")
                standard = name.split(".")[0] in sys.stdlib_module_names
                assert standard or name.startswith(tuple(MAY_IMPORT[part].split())), (path, name)


def test_import_loads_nothing_heavy():
    heavy = {"scipy.stats", "matplotlib", "narwhals", "statsmodels", "dask", "tqdm"}
    code = f"import sys, pandas_bols; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"set()"
