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
from pandas_bols.report import document, overview
from pandas_bols.report.document import Block, Heading
from pandas_bols.report.experiments import Experiment
from pandas_bols.report.overview import Entry
from pandas_bols.report.pictures import Pictures
from pandas_bols.report.sections import Section
from pandas_bols.report.verdicts import Verdict
from pandas_bols.results.tidy import matching_rows, own_columns

MOST_PICTURED = 10  # experiments, since a picture takes a fifth of a second and 50 kB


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
    _cells: pd.DataFrame  # for the pictures, whatever the caller does to `cells`
    _experiments: list[Experiment]
    _verdicts: list[Verdict]
    _looks: list[pd.DataFrame]  # for each metric of a running experiment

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
        keys = self._frame.iloc[:, : len(self.keys)]
        entries = overview.entries(
            self.title, keys, self._experiments, self._verdicts, self.options
        )
        is_one_of_many, level = len(entries) > 1, 3 if self.keys else 2
        said_above = overview.shared_notes(entries, self.options) if is_one_of_many else []
        if is_one_of_many:
            yield from overview.opening(entries, self.options)
            yield from said_above
        pictures = dict(self._pictures(overview.most_urgent_first(entries)[:MOST_PICTURED], keys))
        for number, name, anchor, experiment, verdict, _ in entries:
            if self.keys:
                yield Heading(2, name, anchor if is_one_of_many else "")
            section = Section(experiment, verdict, self.options, level, pictures.get(number))
            yield from (block for block in section.blocks() if block not in said_above)

    def _pictures(self, entries: list[Entry], keys: pd.DataFrame) -> Iterator[tuple[int, Pictures]]:
        frames = [self._cells, *self._looks]
        experiment_of_rows = [matching_rows(one.iloc[:, : len(self.keys)], keys) for one in frames]
        for number, _, _, experiment, verdict, _ in entries:
            cells, *looks = (
                own_columns(frame[rows == number], self.keys)
                for frame, rows in zip(frames, experiment_of_rows, strict=True)
            )
            of_metrics = dict(zip(self.metrics, looks, strict=False))
            yield number, Pictures(experiment, verdict, self.options, cells, of_metrics)


def _written(text: str, path: str | Path | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
