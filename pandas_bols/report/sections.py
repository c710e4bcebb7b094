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
from pandas_bols.report.verdict import Outcome, Verdict, faults_of
from pandas_bols.report.wording import change, levels, period, sentence, units
from pandas_bols.results.diagnosis import Bearing

MOST_ROWS = 50  # of a table of arms; the frames have all
MOST_DOUBTS = 12  # of one kind of check, of which each arm may fail one


def opening(outcomes: list[Outcome], verdict: Verdict, options: Options) -> Iterator[Block]:
    main = next((outcome for outcome in outcomes if not outcome.failed), None)
    if main is not None:
        row = main.arms.iloc[0]
        size = counted(main.arms["n"].sum(), "unit" if options.cluster is None else "cluster")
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
    if shown:
        yield Paragraph(
            f"In brackets are {100 * (1 - options.alpha):g}% intervals, which hold for all arms "
            "of a table at once. The verdict rests on them alone, and supposes that the "
            "experiment's length was fixed in advance. Arms are compared within batches, and "
            "their rates or means are adjusted to the same batches, so they can differ from raw "
            "averages."
        )


def _margin(outcome: Outcome, options: Options) -> str:
    factor, unit = units(outcome.arms.iloc[0], "effect" if options.scale == "absolute" else "lift")
    amount = np.format_float_positional(factor * (outcome.metric.margin or 0), 10, trim="-")
    harm = "rise" if outcome.metric.lower_is_better else "fall"
    better = "lower" if outcome.metric.lower_is_better else "higher"
    return (
        f"For {outcome.metric.text}, {better} is better, and a {harm} of under {amount}{unit} "
        "is acceptable."
    )


def _arm_table(outcome: Outcome, options: Options) -> Iterator[Block]:
    metric, arms = outcome.metric, outcome.arms[:MOST_ROWS]
    bar = (
        options.c
        if metric.margin is None
        else metric.margin * (1 if metric.lower_is_better else -1)
    )
    bars = (
        {"effect": bar, "lift": 0.0}
        if options.scale == "absolute"
        else {"effect": 0.0, "lift": bar}
    )
    header = ["Arm", "Units", "Rate" if arms["is_rate"].iloc[0] else "Mean", "Lift", "Difference"]
    within, beyond = outcome.compared_with(options)
    rows = [header if metric.margin is None else [*header, "Harm"]]
    for i, (arm, level) in enumerate(zip(arms["arm"].tolist(), levels(arms), strict=True)):
        row = arms.iloc[i]
        name = (
            f"{arm} (control)" if row["is_control"] and str(arm).lower() != "control" else str(arm)
        )
        cells = [
            name,
            f"{int(row['n']):,}",
            level,
            *(change(row, n, bars[n]) for n in ("lift", "effect")),
        ]
        if not (row["is_control"] or cells[-1]):
            cells[-1] = "no result"
        status = (
            "acceptable" if arm in within else "too large" if arm in beyond else "not ruled out"
        )
        rows.append(
            cells if metric.margin is None else [*cells, "" if row["is_control"] else status]
        )
    yield Table(rows)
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
    unchecked = [sentence(text) for text in main.said(Bearing.NOT_RUN)]
    unchecked += [f"The check {code!r} was turned off." for code in options.ignored]
    if unchecked:
        yield Paragraph("These checks could not be run:")
        yield Bullets(unchecked)


def _doubts(outcome: Outcome) -> Iterator[str]:
    if outcome.failed:
        yield from faults_of(outcome)
        return
    listed = outcome.doubts[outcome.doubts["bearing"] != Bearing.NOT_RUN]
    for _, sentences in listed.groupby("check", sort=False)["sentence"]:
        yield from sentences.iloc[:MOST_DOUBTS]
        if len(sentences) > MOST_DOUBTS:
            yield f"The same holds for {counted(len(sentences) - MOST_DOUBTS, 'more arm')}."


def pictures(
    outcomes: list[Outcome], cells: pd.DataFrame, options: Options, level: int
) -> Iterator[Block]:
    shown = [outcome for outcome in outcomes if not outcome.failed]
    if not shown or find_spec("matplotlib") is None:
        return
    for outcome in shown:
        rows = outcome.treatments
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
            {"arm": rows["arm"], "control": outcome.arms["arm"].iloc[0], **ends, "notes": ""}
        )
        about = Caption(outcome.metric.text, 0.0, options.alpha, relative=name == "lift")
        heading = Heading(
            level, f"The {'lift in' if name == 'lift' else 'effect on'} {outcome.metric.text}"
        )
        if len(frame):
            yield Picture(heading, partial(_png, by_arm.effects, frame, about))
    heading = Heading(level, "How the traffic was split")
    yield Picture(heading, partial(_png, over_time.allocation, cells, about))


def _png(draw: Draw, frame: pd.DataFrame, about: Caption) -> bytes:
    from matplotlib.figure import Figure

    figure, png = Figure(), io.BytesIO()
    plot_style.picture(draw, frame, about, figure=figure)
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()
