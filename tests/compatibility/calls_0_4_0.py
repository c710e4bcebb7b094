"""The methods, keywords and cell tables that release 0.4.0 added, as text to evaluate.

To record them, put that release's checkout first on the path and run this file:

    PYTHONPATH=path/to/checkout:. python tests/compatibility/calls_0_4_0.py
"""

import warnings
from pathlib import Path

import pandas_bols
from tests.compatibility.calls_b83ceab import record
from tests.compatibility.calls_dea85ad import CONVERTED, EFFICIENT, RULES, namespace

FOLDER = Path(__file__).parent / "0.4.0"
MIXED = "outcome=['outcome', 'x'], denominator={'outcome': 'orders'}, ignore='units_repeat'"
STORED = {"mixed": f"log.groupby('g').bols.cells({MIXED})"}  # format 3
GUARDED = f"{CONVERTED}, margin={{'amount': 9}}, goal={{'amount': 'min'}}"

CALLS = [
    *STORED.values(),
    f"log.groupby('g').bols.test({MIXED})",
    *(
        f"users.bols.decide({GUARDED}{plan}).drop(columns='reason')"
        for plan in ["", ", planned=9", f", planned=9, {EFFICIENT}", ", horizon=5, min_effect=0.2"]
    ),
    "counts.assign(misses=counts.hits // 2).bols.test(n='shown', successes=['hits', 'misses'])",
    f"exposures.bols.attribute(orders, {RULES}, value='amount', cap=(0, 60), prefix='p_')[::50]",
    "exposures.bols.attribute(orders, unit='user', time='ts', window=('2h', '1D'))[::50]",
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", pandas_bols.BolsWarning)
    FOLDER.mkdir(exist_ok=True)
    record(FOLDER, CALLS, namespace(), STORED)
