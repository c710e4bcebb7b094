"""`df.bols.plot`: signatures and docstrings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_bols.keywords import Namespace, only
from pandas_bols.options import Options
from pandas_bols.plots import over_time, rows
from pandas_bols.plots.plot_style import Caption
from pandas_bols.signatures import ReportKeywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pandas_bols.accessor import BolsAccessor


class PlotAccessor(Namespace):
    """Pictures of the results. Each returns its matplotlib Axes, and needs the 'plot' extra."""

    def __init__(self, bols: BolsAccessor) -> None:
        self._bols = bols

    def effects(
        self, c: float = 0, *, ols: bool = False, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw each effect with its interval, the largest first. Hollow ones have too few events.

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
        return rows.effects(result, _caption(c, options), ax)

    def best(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the most that one loses by shipping each arm, and which could be the best.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.best``.
        """
        return rows.best(self._bols.best(**options), _caption(0, options), ax)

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
        return over_time.weights(self._bols.weights(c, **options), _caption(c, options), ax)

    def allocation(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw each arm's share of each batch, for one experiment.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.cells``.
        """
        return over_time.allocation(self._bols.cells(**options), ax)

    def monitor(self, c: float = 0, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the interval at each look, for one experiment.

        Parameters
        ----------
        c : float, default 0
            The effect (treatment mean less control mean) under the null hypothesis.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        **options
            As in ``df.bols.monitor``.
        """
        return over_time.monitor(self._bols.monitor(c, **options), _caption(c, options), ax)


def _caption(c: float, options: dict[str, Any]) -> Caption:
    return caption(Options(c=c, **only(ReportKeywords, options)))


def caption(options: Options) -> Caption:
    """The outcome in the caller's words, and what else a picture's axes should say."""
    named = (options.successes, options.mean, options.sum, options.outcome)
    outcome = next(name for name in named if name is not None)
    text = "each outcome" if isinstance(outcome, list) else str(outcome)
    per = options.denominator if options.successes is None and options.sum is None else options.n
    text += "" if per is None else f" / {per}"
    return Caption(text, options.c, options.alpha, options.scale == "relative")
