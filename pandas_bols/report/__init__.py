"""A result in plain words, with the decision first. It arranges frames, and estimates nothing."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pandas_bols.notes import own_name
from pandas_bols.options import Goal, Options
from pandas_bols.plots import plot_style
from pandas_bols.plots.plot_style import Caption
from pandas_bols.report import document, sections
from pandas_bols.report.document import Block, Heading, Table
from pandas_bols.report.verdict import Metric, Outcome, Verdict, decide
from pandas_bols.report.wording import sentence

MOST_PICTURED = 10  # experiments of one report


class Experiment(NamedTuple):
    name: str
    position: int  # of its first row in the frame of arms
    outcomes: list[Outcome]
    cells: pd.DataFrame
    verdict: Verdict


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
    _doubts: pd.DataFrame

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
        """A row for each experiment: any group keys, ``verdict``, ``arm`` and ``reason``.

        The verdict is "ship", "keep_control", "too_early" or "distrust". ``arm`` is the arm to
        ship or to keep, and is missing otherwise. If a group key is called "verdict" or
        "reason", our column gets an underscore at its end.
        """
        verdicts = [experiment.verdict for experiment in self._experiments]
        keys = self.arms[self.keys].iloc[[experiment.position for experiment in self._experiments]]
        columns = {
            "verdict": [one.verdict for one in verdicts],
            "arm": pd.Series([one.arm for one in verdicts], dtype=object),
            "reason": [" ".join(map(sentence, one.reasons)) for one in verdicts],
        }
        own = pd.DataFrame({own_name(name, self.keys): values for name, values in columns.items()})
        return pd.concat([keys.reset_index(drop=True), own], axis=1) if self.keys else own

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

    @cached_property
    def _experiments(self) -> list[Experiment]:
        arms, doubts, cells = (
            self._parts(frame) for frame in (self.arms, self._doubts, self.cells)
        )
        no_doubts, experiments = pd.DataFrame(columns=["check", "bearing", "sentence"]), []
        for number, own in arms.items():
            outcomes = [
                Outcome(
                    metric, self._of(own, metric), self._of(doubts.get(number, no_doubts), metric)
                )
                for metric in self.metrics
            ]
            outcomes = [outcome for outcome in outcomes if len(outcome.arms)]
            main = next(
                (outcome.metric for outcome in outcomes if not outcome.failed), self.metrics[0]
            )
            name = ", ".join(str(self.arms[key].iloc[own.index[0]]) for key in self.keys)
            own_cells = self._of(cells.get(number, self.cells[:0]), main)
            verdict = decide(outcomes, self.metrics, self.options)
            experiments.append(Experiment(name, own.index[0], outcomes, own_cells, verdict))
        return experiments

    def _parts(self, frame: pd.DataFrame) -> dict[int, pd.DataFrame]:
        """Each experiment's rows, without its keys, under its number in the frame of arms."""
        if not self.keys:
            return {0: frame}
        both = pd.concat([self.arms[self.keys], frame[self.keys]], ignore_index=True)
        numbers = both.groupby(self.keys, sort=False, observed=True, dropna=False).ngroup()
        # No column of ours ends in an underscore, unless it has given way to a key.
        plain = frame.drop(columns=self.keys).rename(columns=lambda name: name.rstrip("_"))
        return dict(list(plain.groupby(numbers.to_numpy()[len(self.arms) :])))  # type: ignore[arg-type]

    def _of(self, frame: pd.DataFrame, metric: Metric) -> pd.DataFrame:
        if "outcome" not in frame:
            return frame
        return frame[frame["outcome"].isin([metric.name])].drop(columns="outcome")

    def _blocks(self) -> Iterator[Block]:
        yield Heading(1, self.title)
        experiments, level = self._experiments, 3 if self.keys else 2
        if len(experiments) > 1:
            yield Table(
                [["Experiment", "Verdict"], *([e.name, e.verdict.headline] for e in experiments)]
            )
        for number, (name, _, outcomes, cells, verdict) in enumerate(experiments):
            if self.keys:
                yield Heading(2, name)
            yield from sections.opening(outcomes, verdict, self.options)
            yield from sections.results(outcomes, self.options, level)
            yield from sections.doubts(outcomes, self.options, level)
            if number < MOST_PICTURED:
                yield from sections.pictures(outcomes, cells, self.options, level)


def _written(text: str, path: str | Path | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
