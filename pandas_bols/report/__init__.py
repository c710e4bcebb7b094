"""A result in plain words, with the decision first. It arranges frames, and estimates nothing."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from html import escape
from pathlib import Path

import pandas as pd

from pandas_bols.decision.claims import Metric
from pandas_bols.options import Goal, Options
from pandas_bols.plots import plot_style
from pandas_bols.plots.plot_style import Caption
from pandas_bols.report import document, sections
from pandas_bols.report.document import Block, Heading, Table
from pandas_bols.report.experiments import Experiment
from pandas_bols.report.verdicts import Verdict
from pandas_bols.results.tidy import matching_rows, own_columns

MOST_PICTURED = 10  # experiments of one report


@dataclass(frozen=True, repr=False)
class Report:
    """What ``df.bols.report()`` returns. ``str()`` gives plain text, and notebooks show a page.

    ``test``, ``best``, ``checks`` and ``cells`` are the frames of ``test()``, ``best()``,
    ``diagnose()`` and ``cells()``. ``effects`` and ``lifts`` are ``test`` on each scale, and
    ``warnings`` has the warnings' texts.
    """

    title: str
    options: Options
    keys: list[Hashable]
    metrics: list[Metric]
    arms: pd.DataFrame
    test: pd.DataFrame
    effects: pd.DataFrame
    lifts: pd.DataFrame
    best: pd.DataFrame
    checks: pd.DataFrame
    cells: pd.DataFrame
    warnings: list[str]
    _frame: pd.DataFrame
    _experiments: list[Experiment]
    _verdicts: list[Verdict]

    @property
    def caption(self) -> Caption:
        return plot_style.caption(self.options)

    @property
    def alternative(self) -> str:
        return self.options.alternative

    @property
    def goal(self) -> Goal:
        return self.options.goal

    @property
    def verdicts(self) -> pd.DataFrame:
        """The frame of ``decide()``, which has a row for each experiment."""
        return self._frame.copy()

    def __repr__(self) -> str:
        return document.as_text(self._blocks())

    def to_markdown(self, path: str | Path | None = None) -> str:
        """The text as Markdown, without pictures. With `path`, write it too."""
        return _written(document.as_markdown(self._blocks()), path)

    def _repr_html_(self) -> str:
        return document.as_html(self._blocks())

    def to_html(self, path: str | Path | None = None) -> str:
        """One self-contained page, with pictures if matplotlib is there.

        With `path`, the page is also written to that file.
        """
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        head += f"<title>{escape(self.title)}</title>"
        return _written(
            f'<!doctype html>\n<html lang="en">{head}\n{self._repr_html_()}\n</html>\n', path
        )

    def _blocks(self) -> Iterator[Block]:
        yield Heading(1, self.title)
        keys, level = self._frame.iloc[:, : len(self.keys)], 3 if self.keys else 2
        names = [", ".join(map(str, labels)) for labels in keys.to_numpy(object)]
        if len(names) > 1:
            headlines = (verdict.headline for verdict in self._verdicts)
            yield Table([["Experiment", "Verdict"], *map(list, zip(names, headlines, strict=True))])
        experiment_of_cell = matching_rows(self.cells.iloc[:, : len(self.keys)], keys)
        for number, (outcomes, _) in enumerate(self._experiments):
            if self.keys:
                yield Heading(2, names[number])
            yield from sections.opening(outcomes, self._verdicts[number], self.options)
            yield from sections.results(outcomes, self.options, level)
            yield from sections.doubts(outcomes, self.options, level)
            if number < MOST_PICTURED:
                cells = own_columns(self.cells[experiment_of_cell == number], self.keys)
                yield from sections.pictures(outcomes, cells, self.options, level)


def _written(text: str, path: str | Path | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
