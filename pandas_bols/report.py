"""A result in plain words. It arranges the tidy frames, and computes nothing."""

import base64
import io
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from pandas_bols.errors import counted, listing, show
from pandas_bols.plots import by_arm, over_time, plot_style
from pandas_bols.plots.plot_style import Caption

MOST_TOLD = 5  # arms of an experiment that get a sentence; the table has all
TABLE = ["arm", "estimate", "conf_low", "conf_high", "p_value", "p_adjusted", "n_batches", "notes"]
STYLE = """
.bols {font: 16px/1.5 system-ui, sans-serif; max-width: 52em; margin: 1em auto; padding: 0 1em}
.bols table {border-collapse: collapse; display: block; overflow-x: auto; font-size: 14px}
.bols td, .bols th {border-bottom: 1px solid #ccc; padding: .25em .7em; text-align: right}
.bols img {max-width: 100%; margin-top: 1em}
"""


@dataclass(frozen=True, repr=False)
class Report:
    """What ``df.bols.report()`` returns. ``str()`` gives plain text, and notebooks show a page."""

    caption: Caption
    test: pd.DataFrame  # as asked for
    effects: pd.DataFrame  # in the outcome's units
    lifts: pd.DataFrame
    best: pd.DataFrame
    checks: pd.DataFrame
    cells: pd.DataFrame
    warnings: list[str]
    alternative: str
    goal: str

    def __repr__(self) -> str:
        parts = []
        for heading, content in self._sections():
            if isinstance(content, pd.DataFrame):
                body = content.to_string(index=False)
            else:
                body = "\n".join(
                    textwrap.fill(f"- {line}", 100, subsequent_indent="  ") for line in content
                )
            parts.append(f"{heading}\n{body}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<style>{STYLE}</style>", '<div class="bols tex2jax_ignore mathjax_ignore">']
        for heading, content in self._sections():
            parts.append(f"<h2>{escape(heading)}</h2>")
            if isinstance(content, pd.DataFrame):
                parts.append(content.to_html(index=False, border=0, escape=True))
            else:
                parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in content)}</ul>")
        return "\n".join([*parts, *self._pictures(), "</div>"])

    def to_html(self, path: str | Path | None = None) -> str:
        """One self-contained page, with plots if matplotlib is there. With `path`, write it too."""
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        title = f"<title>Experiment report: {escape(self.caption.outcome)}</title>"
        page = f'<!doctype html>\n<html lang="en">{head}{title}\n{self._repr_html_()}\n</html>\n'
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def _sections(self) -> Iterator[tuple[str, list[str] | pd.DataFrame]]:
        keys = plot_style.group_keys(self.test)
        best = _by_group(self.best, keys)
        for name, test in _by_group(self.test, keys).items():
            yield f"Result{name}", [*self._sentences(test), *self._winners(best.get(name))]
        failed = self.checks[~self.checks["ok"]].dropna(subset="detail")
        doubts = [text[0].upper() + text[1:] for text in self.warnings]
        if len(failed):
            doubts.append(f"{counted(len(failed), 'check')} failed: see below.")
        yield "What to distrust", doubts or ["No warning was given, and every check passed."]
        yield "Lifts" if self.caption.relative else "Effects", _shown(self.test[[*keys, *TABLE]])
        if len(failed):
            yield "Failed checks", _shown(failed[[*keys, "check", "arm", "detail"]])

    def _sentences(self, test: pd.DataFrame) -> Iterator[str]:
        first, caption = test.iloc[0], self.caption
        if test["estimate"].isna().all():
            yield f"There is no result ({first['notes'].replace('_', ' ').replace(',', ', ')})."
            return
        yield (
            f"{counted(len(test), 'arm')} against arm {show(first['control'])}, on "
            f"{first.get('outcome', caption.outcome)}, compared within "
            f"{counted(test['n_batches'].max(), 'batch')} so that adaptive traffic does no harm."
        )
        told = test.dropna(subset="estimate").sort_values("p_value", kind="stable")[:MOST_TOLD]
        side = {"two-sided": "differs from", "greater": "is above", "less": "is below"}
        claim = (
            f"the {'lift' if caption.relative else 'effect'} {side[self.alternative]} {caption.c:g}"
        )
        for index, arm, p in zip(told.index, told["arm"], told["p_adjusted"], strict=True):
            effect, lift = self.effects.loc[index], self.lifts.loc[index]
            interval = _interval(effect, "+.3g", f"{caption.level} interval ")
            text = f"Arm {show(arm)}: an effect of {interval}"
            if pd.notna(lift["estimate"]):
                text += f", a lift of {_interval(lift, '+.1%')}"
            p_text = f"{'adjusted ' * (len(test) > 1)}p = {p:.2g}"
            if p < caption.alpha:
                yield f"{text}. That is evidence that {claim} ({p_text})."
            else:
                yield f"{text}. Whether {claim} is still open ({p_text})."
        if len(test) > len(told):
            yield f"The table has {counted(len(test) - len(told), 'more arm')}."

    def _winners(self, best: pd.DataFrame | None) -> Iterator[str]:
        could = None if best is None else best[best["could_be_best"]]
        if could is None or len(best) < 2:  # type: ignore[arg-type]
            return
        names, lead = listing(map(show, could["arm"]), 8), could.iloc[0]
        better = f"{'higher' if self.goal == 'max' else 'lower'} is better"
        if len(could) == 1:
            yield f"Only arm {names} could be the best ({better})."
            return
        loss = (
            f"at most {lead['max_loss']:.3g}"
            if lead["max_loss"] < float("inf")
            else "an unknown amount"
        )
        yield (
            f"{counted(len(could), 'arm')} could still be the best ({better}): {names}. Shipping "
            f"{show(lead['arm'])}, the likeliest, loses {loss} with "
            f"{self.caption.level} confidence."
        )

    def _pictures(self) -> Iterator[str]:
        if find_spec("matplotlib") is None or self.test["estimate"].isna().all():
            return
        from matplotlib.figure import Figure

        drawn = {
            "The effects": by_arm.effects(
                self.test, self.caption, plot_style.add_axes(Figure(), len(self.test))
            ),
            "Possible losses": by_arm.best(
                self.best, self.caption, plot_style.add_axes(Figure(), len(self.best))
            ),
        }
        if not plot_style.group_keys(self.test):
            drawn["The arms' shares"] = over_time.allocation(
                self.cells, plot_style.add_axes(Figure())
            )
        for name, ax in drawn.items():
            figure: Any = ax.figure
            figure.savefig(png := io.BytesIO(), format="png", dpi=110)
            source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
            yield f'<img alt="{escape(name)}" src="{source}">'


def _by_group(frame: pd.DataFrame, keys: list[Any]) -> dict[str, pd.DataFrame]:
    """Each experiment's rows, under the words that name it."""
    if not keys:
        return {"": frame}
    groups = frame.groupby(keys, sort=False, observed=True, dropna=False)
    return {f" for {listing(map(show, key))}": part for key, part in groups}


def _interval(row: Any, spec: str, name: str = "") -> str:
    estimate, low, high = (
        format(row[end], spec).replace("inf%", "inf")
        for end in ("estimate", "conf_low", "conf_high")
    )
    return f"{estimate} ({name}{low} to {high})"


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    """As text, with the results to three digits and the labels whole."""
    rounded = {name: frame[name].map("{:.3g}".format) for name in TABLE[1:6] if name in frame}
    return frame.assign(**rounded).astype(object).astype(str).where(frame.notna(), "")
