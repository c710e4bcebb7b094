"""The `.bols` accessor: signatures and docstrings."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandas_flavor import register_dataframe_accessor, register_dataframe_groupby_accessor

from pandas_bols import methods
from pandas_bols.design import allocation
from pandas_bols.design.experiment import DesignOptions
from pandas_bols.design.policies import Policy, Seed, check_policy, generator
from pandas_bols.errors import check_count
from pandas_bols.inputs import engines
from pandas_bols.inputs.call import Call
from pandas_bols.inputs.columns import Columns
from pandas_bols.inputs.groups import Data
from pandas_bols.inputs.reader import read_cells
from pandas_bols.inputs.source import Source, for_each_outcome
from pandas_bols.keywords import takes
from pandas_bols.options import (
    DataKeywords,
    DiagnoseKeywords,
    Names,
    Options,
    TestKeywords,
    WeightsKeywords,
)
from pandas_bols.results import plots
from pandas_bols.running import Method, run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Unpack


class _Namespace:
    def __dir__(self) -> list[str]:
        return [name for name in vars(type(self)) if not name.startswith("_")]


class BolsAccessor(_Namespace):
    """Analyse and run a batched adaptive experiment, or one per group after ``groupby``.

    The frame holds one row per unit, or is a cell table. Every method returns a new frame,
    with any group keys first, and leaves the input as it was. Start with `test`.
    """

    def __init__(self, data: Data) -> None:
        self._data = data

    @takes(TestKeywords, Options)
    def test(self, c: float = 0, **options: Unpack[TestKeywords]) -> pd.DataFrame:
        """Test each treatment against the control with the batched OLS (BOLS) statistic.

        It stays valid when traffic was moved between batches because of earlier outcomes,
        which a t-test or OLS does not.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            One row per treatment arm: ``arm``, ``control``, ``estimate``, ``std_error``,
            ``statistic``, ``p_value``, ``p_adjusted``, ``conf_low``, ``conf_high``, ``c``, the
            batches used and their rows (``n_batches``, ``n_treated``, ``n_control``), and
            ``variance``. An arm with no usable batch has NaN.

        Raises
        ------
        BolsError
            If the frame or an argument cannot be used. The message names the fix.

        Warns
        -----
        BolsWarning
            If rows or batches are left out, labels are merged, or events are too few.

        See Also
        --------
        weights : What each batch contributes.
        monitor : For looking after every batch.
        diagnose : Checks of the assumptions.

        Notes
        -----
        In batch t, let D_t be the difference in means, v_t = s1^2 / N1 + s0^2 / N0 its
        variance, and w_t = 1 / sqrt(v_t). Over the T usable batches, with S = sum(w_t)::

            estimate  = sum(w_t D_t) / S
            std_error = sqrt(T) / S
            statistic = (estimate - c) / std_error, standard normal under the null

        This assumes that assignment is fixed within a batch, that units are independent, and
        that the number of batches was fixed in advance. If the effect varies over batches, the
        estimate is its weighted average.

        References
        ----------
        Kemper and Rostam-Afschar (2025), "Inference for Batched Adaptive Experiments",
        arXiv:2512.10156.

        Examples
        --------
        >>> import pandas_bols
        >>> df = pandas_bols.simulate({"control": 1.0, "new": 1.2}, batches=10, rng=0)
        >>> df.bols.test()[["arm", "estimate", "conf_low", "conf_high"]].round(2)
           arm  estimate  conf_low  conf_high
        0  new      0.22       0.1       0.33
        """
        return self._run(methods.test, Options(c=c, **options))

    @takes(WeightsKeywords, Options)
    def weights(self, c: float = 0, **options: Unpack[WeightsKeywords]) -> pd.DataFrame:
        """Show what each batch contributes to `test`.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            One row per treatment arm and batch, in time order: ``arm``, ``control``, ``batch``,
            ``n_treated``, ``n_control``, and in the paper's symbols ``share`` (pi_t),
            ``estimate`` (Delta_t), ``std_error`` (sqrt(v_t)), ``raw_weight`` (w_t), ``weight``
            (w_t / S) and ``statistic`` (z_t). A batch that is left out has ``used`` False,
            weight 0 and a ``reason``.

        Examples
        --------
        >>> import pandas_bols
        >>> df = pandas_bols.simulate([1.0, 1.2], batches=3, rng=0)
        >>> df.bols.weights()[["batch", "share", "estimate", "weight"]].round(2)
           batch  share  estimate  weight
        0      1   0.47      0.17    0.53
        1      2   0.95      0.29    0.24
        2      3   0.95      0.16    0.24
        """
        return self._run(methods.weights, Options(c=c, **options))

    @takes(TestKeywords, Options)
    def compare(self, c: float = 0, **options: Unpack[TestKeywords]) -> pd.DataFrame:
        """Put `test` beside the two tests that the paper compares it with.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            The columns of `test`, with one row per treatment arm and ``method``: "bols" (with
            the chosen `variance`), "bols_homoskedastic", and "ols", the difference in overall
            means with an HC0 standard error. Only the first is valid in general.

        Examples
        --------
        >>> import pandas_bols
        >>> df = pandas_bols.simulate([1, 1], sd=[4, 1], policy="greedy", rng=0)
        >>> df.bols.compare()[["method", "estimate", "std_error"]].round(3)
                       method  estimate  std_error
        0                bols    -0.007      0.051
        1  bols_homoskedastic    -0.015      0.104
        2                 ols    -0.045      0.045
        """
        return self._run(methods.compare, Options(c=c, **options))

    @takes(TestKeywords, Options)
    def monitor(
        self, c: float = 0, *, horizon: int = 25, **options: Unpack[TestKeywords]
    ) -> pd.DataFrame:
        """Give a result after every batch that stays valid however often you look.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        horizon : int, default 25
            The number of batches at which the interval is to be tightest. Choose it in advance.
            Looks before and after it are valid too.
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            One row per treatment arm and batch: ``arm``, ``control``, ``batch``, ``estimate``,
            a two-sided ``p_value``, ``p_adjusted`` (Holm, across arms), ``conf_low``,
            ``conf_high``, and the ``n_batches`` used so far. A new batch changes no earlier row.

        Notes
        -----
        Our extension of the paper: a normal-mixture boundary on the running sum of z_t, where
        each z_t uses only the data up to its batch. The chance that any interval ever misses
        the true effect is at most `alpha`. The price is an interval about 1.55 times as wide
        as that of `test` at the horizon. Name `control` if arms may join later, since a new arm
        could otherwise become the default control.

        Examples
        --------
        >>> import pandas_bols
        >>> df = pandas_bols.simulate([1.0, 1.2], batches=10, rng=0)
        >>> df.bols.monitor()[["batch", "p_value", "conf_low", "conf_high"]].tail(2).round(3)
           batch  p_value  conf_low  conf_high
        8      9    0.011     0.036      0.416
        9     10    0.011     0.034      0.397
        """
        check_count("horizon", horizon)
        return self._run(methods.monitor, Options(c=c, **options), horizon=horizon)

    @takes(DiagnoseKeywords, Options)
    def diagnose(self, c: float = 0, **options: Unpack[DiagnoseKeywords]) -> pd.DataFrame:
        """Check the experiment, in a frame that a pipeline can assert on.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            ``check``, ``arm``, ``statistic``, ``p_value``, ``ok`` and ``detail``. ``ok`` is
            False where something speaks against trusting `test`.

            - "stable_effect": Cochran's Q. Not ok if it rejects, after Holm across arms.
            - "any_effect": the sum of z_t^2, for an effect other than `c` in any batch.
            - "arms_differ": the largest absolute statistic of `test`, with its Holm p-value.
            - "not_starved": the arm's smallest share. Not ok below 1/20 of an even split.
            - "batches_used": their number. Not ok if any is left out.
            - "enough_events": their number. Not ok at 5 or fewer.

            An effect is no fault, so "any_effect" and "arms_differ" are always ok: read their
            ``p_value``.

        Examples
        --------
        >>> import pandas_bols
        >>> df = pandas_bols.simulate([1.0, 1.2], batches=10, rng=0)
        >>> bool(df.bols.diagnose()["ok"].all())
        True
        """
        return self._run(methods.diagnose, Options(c=c, **options))

    @takes(DataKeywords, Options)
    def cells(self, **options: Unpack[DataKeywords]) -> pd.DataFrame:
        """Reduce the frame to its cell table, which every method accepts in place of the rows.

        Parameters
        ----------
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            One row per batch and arm: ``batch``, ``arm``, ``n``, ``mean``, ``var`` (ddof=1,
            missing if n is 1) and ``m3`` (the third central moment, divided by n). Repeated
            cells are merged exactly, so ``pd.concat`` of cell tables is a cell table.

        Examples
        --------
        >>> counts = pd.DataFrame({"batch": 1, "arm": ["a", "b"], "shown": 100, "hits": [10, 20]})
        >>> counts.bols.cells(n="shown", successes="hits").round(3)
           batch arm    n  mean    var     m3
        0      1   a  100   0.1  0.091  0.072
        1      1   b  100   0.2  0.162  0.096
        """
        return self._run(methods.cells, Options(**options))

    @takes(DataKeywords, Options)
    def summary(self, **options: Unpack[DataKeywords]) -> pd.DataFrame:
        """Describe each arm, and what adapting earned.

        Parameters
        ----------
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            One row per arm: ``arm``, ``n``, ``share``, ``mean``, ``std`` and ``prob_best``, the
            posterior probability of the highest mean. Three more columns are for summing over
            arms: the ``total`` outcome, and what it would have been with an even split
            (``total_if_even``) and with the best arm for all (``total_if_best``).

        Notes
        -----
        Raw means are descriptive. Under adaptive assignment they are biased, mostly downward
        for arms that were given up, and so are the totals built on them. Use `test` for effects.

        The posterior is Beta with a uniform prior for 0/1 outcomes, else normal. It is
        integrated numerically, so it repeats exactly.

        Examples
        --------
        >>> import pandas_bols
        >>> df = pandas_bols.simulate([0.10, 0.12], outcome="binary", batches=10, rng=0)
        >>> df.bols.summary()[["total", "total_if_even", "total_if_best"]].sum().round()
        total            586.0
        total_if_even    571.0
        total_if_best    601.0
        dtype: float64
        """
        return self._run(methods.summary, Options(**options))

    @takes(DataKeywords, Options)
    def allocate(
        self,
        size: int,
        *,
        policy: Policy = DesignOptions.policy,
        floor: float = DesignOptions.floor,
        epsilon: float = DesignOptions.epsilon,
        arms: Iterable[Hashable] | None = None,
        rng: Seed = None,
        **options: Unpack[DataKeywords],
    ) -> pd.DataFrame:
        """Split the next batch among the arms. A higher outcome counts as better.

        Parameters
        ----------
        size : int
            The number of units in the next batch.
        policy : str, default "thompson"
            - "thompson": in proportion to the probability p of being best.
            - "exploration": in proportion to p (1 - p) (Kasy and Sautmann, 2021).
            - "greedy": `epsilon` evenly, and the rest to the best mean so far.
            - "elimination": evenly among the arms not clearly beaten; none to the others.
            - "uniform": evenly.
        floor : float, default 0.05
            The least share of every arm that is not eliminated, rounded up to whole units.
        epsilon : float, default 0.2
        arms : list, optional
            The arms in play. By default those in the data, or the categories of an ungrouped
            categorical column. One with no outcome yet gets an even share, so an empty frame
            starts an experiment.
        rng : int or numpy.random.Generator, optional
            Breaks ties when counts are rounded. The probabilities do not depend on it.
        **options
            Column names and the other shared keywords: see `pandas_bols.options.Options`.

        Returns
        -------
        DataFrame
            One row per arm: ``arm``, ``probability`` and ``n``, which sums to `size`.

        Examples
        --------
        >>> plan = pd.DataFrame().bols.allocate(4, arms=["control", "new"])
        >>> plan
               arm  probability  n
        0  control          0.5  2
        1      new          0.5  2

        Deal the counts out at random:

        >>> units = pd.DataFrame({"user": [11, 12, 13, 14]})
        >>> units.assign(arm=plan["arm"].repeat(plan["n"]).sample(frac=1, random_state=0).array)
           user      arm
        0    11      new
        1    12      new
        2    13  control
        3    14  control
        """
        check_count("size", size)
        check_policy(policy, epsilon, floor)
        plan = allocation.Plan(
            size, policy, floor, epsilon, allocation.check_arms(arms), generator(rng)
        )
        checked = Options(**options)
        if isinstance(self._data, pd.DataFrame) and len(self._data) == 0:
            columns = Columns(self._data)
            return allocation.first_batch(
                plan, columns.get(checked.arm) if checked.arm in columns else None
            )

        def allocate(source: Source) -> pd.DataFrame:
            return allocation.next_batch(read_cells(source), plan)

        return self._run(
            allocate,
            checked,
            size=size,
            policy=policy,
            floor=floor,
            epsilon=epsilon,
            arms=arms,
            rng=rng,
        )

    def _run(self, method: Method, options: Options, **own: Any) -> pd.DataFrame:
        """`own` are the arguments that are no options. Advice repeats those that were changed."""
        groupby = None if isinstance(self._data, pd.DataFrame) else self._data
        defaults = inspect.unwrap(getattr(self, method.__name__)).__kwdefaults__ or {}
        call = Call(method.__name__, options, own, defaults, groupby)
        return run(method, for_each_outcome(Source(self._data, call)))

    @property
    def plot(self) -> PlotAccessor:
        """Pictures: ``effects()``, ``weights()``, ``allocation()`` and ``monitor()``."""
        return PlotAccessor(self)


class PlotAccessor(_Namespace):
    """Pictures of the results. Each returns its matplotlib Axes, and needs the 'plot' extra."""

    def __init__(self, bols: BolsAccessor) -> None:
        self._bols = bols

    def effects(
        self, c: float = 0, *, ols: bool = False, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw each effect with its interval.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        ols : bool, default False
            Draw the OLS interval beside each.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.test``, or in ``df.bols.compare`` with `ols`.
        """
        result = self._bols.compare(c, **options) if ols else self._bols.test(c, **options)
        return plots.effects(result, c, options.get("alpha", 0.05), ax)

    def weights(self, c: float = 0, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw each batch's effect, with an area that shows its weight.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.weights``.
        """
        return plots.weights(self._bols.weights(c, **options), c, ax)

    def allocation(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw each arm's share of each batch, for one experiment.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.cells``.
        """
        return plots.allocation(self._bols.cells(**options), ax)

    def monitor(self, c: float = 0, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the confidence sequence over the batches, for one experiment.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.monitor``.
        """
        return plots.monitor(self._bols.monitor(c, **options), c, options.get("alpha", 0.05), ax)


@takes(DataKeywords, Options)
def cells(frame: Any, *, by: Names = None, **options: Unpack[DataKeywords]) -> pd.DataFrame:
    """Aggregate rows inside their own engine, and return the small pandas cell table.

    Parameters
    ----------
    frame
        A Polars frame (lazy too), PyArrow table, DuckDB relation, Dask frame or PySpark frame,
        which need the 'engines' extra, or a pandas frame. No rows are collected.
    by : column name or list of them, optional
        What tells experiments apart. Group the result by the same columns.
    **options
        Column names and the other shared keywords: see `pandas_bols.options.Options`.

    Returns
    -------
    DataFrame
        As from ``df.bols.cells()``, with the `by` columns first.

    Examples
    --------
    >>> import duckdb
    >>> rows = duckdb.sql("select 1 as batch, i % 2 as arm, i as outcome from range(6) t(i)")
    >>> cells(rows)
       batch  arm  n  mean  var   m3
    0      1    0  3   2.0  4.0  0.0
    1      1    1  3   3.0  4.0  0.0
    """
    return run(
        methods.cells,
        engines.sources(frame, Call("pandas_bols.cells", Options(**options), {"by": by})),
    )


register_dataframe_accessor("bols")(BolsAccessor)
register_dataframe_groupby_accessor("bols")(BolsAccessor)
