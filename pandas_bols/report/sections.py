"""What a report says about one experiment, from the verdict down."""

import io
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

from pandas_bols.errors import counted
from pandas_bols.inputs.table import MOST_NAMED
from pandas_bols.options import Options
from pandas_bols.plots import by_arm, over_time, plot_style
from pandas_bols.plots.plot_style import Caption, Draw
from pandas_bols.report.document import Block, Bullets, Decision, Heading, Paragraph, Picture, Table
from pandas_bols.report.experiments import Outcome
from pandas_bols.report.verdicts import Verdict
from pandas_bols.report.wording import amount, batch_label, change, levels, period, sentence
from pandas_bols.results.arm_table import SCALES
from pandas_bols.results.diagnosis import Bearing

MOST_ROWS = 50  # of a table of arms; the frames have all
MOST_DOUBTS = 12  # of one kind of check, of which each arm may fail one


def opening(outcomes: list[Outcome], verdict: Verdict, options: Options) -> Iterator[Block]:
    main = next((outcome for outcome in outcomes if not outcome.failed), None)
    if main is not None:
        row, units = main.arms[0], sum(arm["n"] for arm in main.arms)
        size = counted(units, "unit" if options.cluster is None else "cluster")
        yield Paragraph(
            f"This covers {size} {period(row['first'], row['last'], int(row['batches']))}."
        )
    reasons = verdict.reasons[:MOST_NAMED] if verdict.verdict == "distrust" else verdict.reasons
    yield Decision(verdict.verdict, verdict.headline, " ".join(map(sentence, reasons)))


def results(outcomes: list[Outcome], options: Options, level: int) -> Iterator[Block]:
    shown = [outcome for outcome in outcomes if not outcome.failed]
    plain = [outcome for outcome in shown if outcome.metric.margin is None]
    for outcome in plain:
        better = "lower" if outcome.metric.lower_is_better else "higher"
        yield Heading(level, f"The arms on {outcome.metric.text} ({better} is better)")
        yield from _arm_table(outcome, options)
    if len(plain) < len(shown):
        yield Heading(level, "Guardrails")
    for outcome in shown:
        if outcome.metric.margin is not None:
            yield Paragraph(_margin(outcome, options))
            yield from _arm_table(outcome, options)
    if not shown:
        return
    validity = (
        "and at every look. An arm's row is as of the look at which the verdict was reached, or "
        "else the latest that shows what is claimed about it."
        if options.is_running
        else "and suppose that the experiment's length was fixed in advance."
    )
    yield Paragraph(
        f"In brackets are {100 * (1 - options.alpha):g}% intervals, which hold for all arms of a "
        f"table at once, {validity} Arms are compared within batches, and their rates or means "
        "are adjusted to the same batches, so they can differ from raw averages."
    )


def _margin(outcome: Outcome, options: Options) -> str:
    metric = outcome.metric
    margin = amount(outcome.arms[0], SCALES[options.scale], metric.margin or 0)
    better, harm = ("lower", "rise") if metric.lower_is_better else ("higher", "fall")
    return f"For {metric.text}, {better} is better, and a {harm} of under {margin} is acceptable."


def _arm_table(outcome: Outcome, options: Options) -> Iterator[Block]:
    metric, arms = outcome.metric, outcome.arms[:MOST_ROWS]
    bars = {"effect": 0.0, "lift": 0.0, SCALES[options.scale]: metric.sign * metric.bar}
    rows = []
    for arm, level in zip(arms, levels(arms), strict=True):
        name, is_control = str(arm["arm"]), arm["is_control"]
        row = {
            "Arm": f"{name} (control)" if is_control and name.lower() != "control" else name,
            "Units": f"{arm['n']:,}",
            "Rate" if arm["is_rate"] else "Mean": level,
            "Lift": change(arm, "lift", bars["lift"]),
            "Difference": change(arm, "effect", bars["effect"])
            or ("" if is_control else "no result"),
        }
        if metric.margin is not None:
            harm = (
                "acceptable" if arm["above"] else "too large" if arm["below"] else "not ruled out"
            )
            row["Harm"] = "" if is_control else harm
        if options.is_running:
            row["As of"] = "" if is_control else batch_label(arm["as_of"])
        rows.append(row)
    yield Table([list(rows[0]), *(list(row.values()) for row in rows)])
    if len(outcome.arms) > MOST_ROWS:
        yield Paragraph(
            f"The table leaves out {counted(len(outcome.arms) - MOST_ROWS, 'more arm')}."
        )


def doubts(outcomes: list[Outcome], options: Options, level: int) -> Iterator[Block]:
    outcomes_of: dict[str, list[str]] = {}  # each sentence, with the outcomes that it holds for
    for outcome in outcomes:
        for text in dict.fromkeys(_doubts(outcome)):
            outcomes_of.setdefault(sentence(text), []).append(outcome.metric.text)
    items = [
        text if len(names) == len(outcomes) else f"For {', '.join(names)}: {text}"
        for text, names in outcomes_of.items()
    ]
    yield Heading(level, "What to distrust")
    yield Bullets(items) if items else Paragraph("Every check that could be run has passed.")
    main = next((outcome for outcome in outcomes if not outcome.failed), None)
    if main is None:
        return
    for fact in main.said(Bearing.FACT):
        yield Paragraph(fact["sentence"])
    unchecked = [sentence(doubt["sentence"]) for doubt in main.said(Bearing.NOT_RUN)]
    unchecked += [f"The check {code!r} was turned off." for code in options.ignored]
    if unchecked:
        yield Paragraph("These checks could not be run:")
        yield Bullets(unchecked)


def _doubts(outcome: Outcome) -> Iterator[str]:
    if outcome.failed:
        yield from outcome.faults()
        return
    sentences_of: dict[str, list[str]] = {}
    for doubt in outcome.doubts:
        if doubt["bearing"] > Bearing.NOT_RUN:
            sentences_of.setdefault(doubt["check"], []).append(doubt["sentence"])
    for sentences in sentences_of.values():
        yield from sentences[:MOST_DOUBTS]
        if len(sentences) > MOST_DOUBTS:
            yield f"The same holds for {counted(len(sentences) - MOST_DOUBTS, 'more arm')}."


def pictures(
    outcomes: list[Outcome], cells: pd.DataFrame, options: Options, level: int
) -> Iterator[Block]:
    shown = [outcome for outcome in outcomes if not outcome.failed]
    if not shown or find_spec("matplotlib") is None:
        return
    for outcome in shown:
        rows = pd.DataFrame(outcome.treatments, columns=list(outcome.arms[0]))
        name = (
            "lift"
            if np.isfinite(rows[["lift_low", "lift_high"]].to_numpy(float)).all()
            else "effect"
        )
        ends = {
            "estimate": rows[name],
            "conf_low": rows[f"{name}_low"],
            "conf_high": rows[f"{name}_high"],
        }
        frame = pd.DataFrame(
            {"arm": rows["arm"], "control": outcome.arms[0]["arm"], **ends, "notes": ""}
        )
        about = Caption(outcome.metric.text, 0.0, options.alpha, relative=name == "lift")
        heading = Heading(
            level, f"The {'lift in' if name == 'lift' else 'effect on'} {outcome.metric.text}"
        )
        if len(frame):
            yield Picture(heading, partial(_png, by_arm.effects, frame, about))
    if "outcome" in cells:
        cells = cells[cells["outcome"].isin([shown[0].metric.name])].drop(columns="outcome")
    heading = Heading(level, "How the traffic was split")
    yield Picture(heading, partial(_png, over_time.allocation, cells, about))


def _png(draw: Draw, frame: pd.DataFrame, about: Caption) -> bytes:
    from matplotlib.figure import Figure

    figure, png = Figure(), io.BytesIO()
    plot_style.picture(draw, frame, about, figure=figure)
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()
