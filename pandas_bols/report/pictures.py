"""Which pictures a report has of one experiment, and their captions."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.decision.claims import Metric
from pandas_bols.errors import counted
from pandas_bols.options import Options
from pandas_bols.plots import for_reports, over_time, plot_style
from pandas_bols.plots.for_reports import Marks, Timeline
from pandas_bols.plots.plot_style import Caption
from pandas_bols.report.document import Heading, Picture
from pandas_bols.report.experiments import Experiment, Outcome, Record
from pandas_bols.report.verdicts import Verdict
from pandas_bols.report.wording import amount, units
from pandas_bols.results.arm_table import SCALES

MOST_PANELS = 12  # arms whose looks are drawn
INCHES_WIDE, DOTS_PER_INCH = 5.2, 170  # narrow, so that its text can still be read on a phone


class Pictures(NamedTuple):
    experiment: Experiment
    verdict: Verdict
    options: Options
    cells: pd.DataFrame
    looks: dict[Metric, pd.DataFrame]  # empty for a single look

    def of_the_arms(self, outcome: Outcome) -> Iterator[Picture]:
        if not outcome.treatments or find_spec("matplotlib") is None:
            return
        looks, marks = self.looks.get(outcome.metric), self._marks(outcome)
        level = f"{100 * (1 - self.options.alpha):g}%"
        what = f"each arm's change in {outcome.metric.text} against the control"
        bar = f" The red line is the {marks.bar_name}." if marks.bar_name else ""
        if looks is None or not len(looks):
            draw = partial(for_reports.intervals, self._intervals(outcome), marks)
            yield Picture(f"This is {what}, with its {level} interval.{bar}", partial(_png, draw))
            return
        arms, nouns = self._most_telling(outcome), self.experiment.nouns
        panels = [(arm["arm"], looks[looks["number"] == arm["number"]]) for arm in arms]
        caption = (
            f"The line is {what}, from the data up to each {nouns.batch}. The band is its {level} "
            f"interval, which narrows as data come in.{bar}"
        )
        if more := len(outcome.treatments) - len(arms):
            caption += f" The picture leaves out {counted(more, 'more arm')}."
        draw = partial(
            for_reports.looks, panels, self._timeline(panels[0][1]["batch"].iloc[-1]), marks
        )
        yield Picture(caption, partial(_png, draw))

    def of_the_split(self, level: int) -> Iterator[Picture]:
        cells, metric = self.cells, self.experiment.shown[0].metric
        if "outcome" in cells:
            cells = cells[cells["outcome"].isin([metric.name])].drop(columns="outcome")
        if cells["arm"].isna().all() or find_spec("matplotlib") is None:
            return

        def draw(figure: Any) -> None:
            about = Caption(metric.text, 0.0, self.options.alpha, relative=False)
            ax = plot_style.picture(over_time.allocation, cells, about, figure=figure)
            ax.set(xlabel=self.experiment.nouns.batch, ylabel="share of the traffic")
            figure.set_figheight(3.2)

        caption = f"These are the arms' shares of each {self.experiment.nouns.batch}."
        yield Picture(caption, partial(_png, draw), Heading(level, "How the traffic was split"))

    def _marks(self, outcome: Outcome) -> Marks:
        """The pictures are on the scale of the verdict, since its bar and margins are."""
        metric, control, scale = outcome.metric, outcome.arms[0], SCALES[self.options.scale]
        size = amount(control, scale, abs(metric.bar))
        if metric.margin is not None:
            name = f"margin of {size}"
        elif metric.bar:
            name = f"{'required gain' if metric.bar > 0 else 'tolerated harm'} of {size}"
        else:
            name = ""
        factor, unit = units(control, scale)
        label = f"change in {metric.text}" + (f" ({unit.strip()})" if unit else "")
        labels = pd.DataFrame({"arm": [arm["arm"] for arm in outcome.arms]})
        colours = dict(zip(labels["arm"], plot_style.arm_colours(labels), strict=True))
        return Marks(label, factor, metric.sign * metric.bar, name, colours)

    def _intervals(self, outcome: Outcome) -> pd.DataFrame:
        rows, scale = pd.DataFrame(outcome.treatments), SCALES[self.options.scale]
        names = {scale: "estimate", f"{scale}_low": "conf_low", f"{scale}_high": "conf_high"}
        return rows[["arm", *names]].rename(columns=names)

    def _most_telling(self, outcome: Outcome) -> list[Record]:
        """In the table's order. Of too many, the leader and those with the most traffic stay."""
        leader = self.experiment.leader["arm"] if self.experiment.has_result else None
        arms = outcome.treatments
        kept = np.lexsort(([-arm["n"] for arm in arms], [arm["arm"] != leader for arm in arms]))
        return [arms[i] for i in sorted(kept[:MOST_PANELS])]

    def _timeline(self, last_look: Any) -> Timeline:
        decision, verdict = self.experiment.decision, self.verdict
        to_come = 0
        if self.options.planned is not None and self.experiment.has_result:
            # A guardrail's data may end before those of the deciding outcome.
            looks = self.looks[self.experiment.main.metric]["batch"].drop_duplicates().tolist()
            lag = looks[::-1].index(last_look) if last_look in looks else 0
            to_come = int(decision["batches_left"]) + lag
        has_stopped = verdict.verdict in ("ship", "keep_control")
        return Timeline(
            stop=decision["batch"] if has_stopped else None,
            stop_name="ship" if verdict.verdict == "ship" else "stop",
            winner=verdict.arm if verdict.verdict == "ship" else None,
            to_come=to_come,
            noun=self.experiment.nouns.batch,
        )


def _png(draw: Callable[[Any], None]) -> bytes:
    from matplotlib.figure import Figure

    figure, png = Figure(layout="constrained"), io.BytesIO()
    draw(figure)
    figure.set_figwidth(INCHES_WIDE)
    figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
    return png.getvalue()
