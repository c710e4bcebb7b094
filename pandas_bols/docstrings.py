"""Descriptions of the arguments that several methods share, so that each help is complete."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_ARGUMENTS = {
    "c": """c : float, default 0
    The effect (treatment mean less control mean) under the null hypothesis.""",
    "control": """control : label, optional
    The arm that the others are compared with. By default the arm named "control" in any
    case, else the first observed category, else the smallest label.""",
    "alpha": """alpha : float, default 0.05
    The error rate: intervals have level 1 - alpha.""",
    "alternative": """alternative : {"two-sided", "greater", "less"}, default "two-sided"
    "greater" asks whether the effect exceeds `c`. One-sided intervals have an infinite end.""",
    "variance": """variance : str or dict, default "moderated"
    How the outcome's variance in each batch and arm (a cell) is estimated.

    - "moderated": large cells keep their own, small ones borrow. Ours, not the paper's.
    - "pooled": the arm's sample variance over all its rows, as in Stata's bbandits.
    - "hc0", "hc2", "hc3": the cell's own. The textbook formula, for large cells only.
    - "homoskedastic": one residual variance for both arms.
    - ``{arm: variance}``: known variances.""",
    "adjust": """adjust : {"holm", "bonferroni", "bh", "none"}, default "holm"
    How ``p_adjusted`` allows for several treatment arms in one experiment. "bh" is
    Benjamini-Hochberg. Intervals are not adjusted.""",
    "batch_weights": """batch_weights : {"equal", "size"}, default "equal"
    "equal" counts each batch's z-score equally, as the paper does. "size" weights it by the
    root of the batch's size: more power on uneven batches, if sizes were fixed in advance.""",
    "contexts": """covariates : list of column names, optional
    Numeric or categorical traits, known before assignment, to adjust for in each batch.
    They narrow the interval. Needs rows, not cells.
propensity : column name, optional
    Each row's probability of the arm it got. Needed if it differed between the rows of a
    batch, as in a contextual bandit. Needs rows, and excludes `covariates`.""",
    "columns": """batch, arm, outcome : column names, default "batch", "arm", "outcome"
    A batch is a period in which the allocation stood still. A frame with ``n``, ``mean``
    and ``var`` and no outcome column is read as a cell table.
missing : {"drop", "raise"}, default "drop"
    Drop rows with a missing value, with a warning that counts them, or refuse them.""",
    "ax": """ax : matplotlib Axes, optional
    Where to draw. By default a new figure.""",
}


def with_arguments(function: Function) -> Function:
    """Expand each docstring line such as ``{c} {alpha}`` into those descriptions."""

    def expand(line: re.Match[str]) -> str:
        return "\n".join(_ARGUMENTS[name.strip("{}")] for name in line[0].split())

    doc = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = re.sub(r"^(\{\w+\} ?)+$", expand, doc, flags=re.MULTILINE)
    return function
