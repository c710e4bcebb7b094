"""The assumption that the two tables' times tell what came before an exposure, and what after."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.grouping import Grouping, grouping_by
from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import counted, show
from pandas_bols.events.tally import Tally
from pandas_bols.events.window import DAY, SPANS, ZERO
from pandas_bols.notes import Note
from pandas_bols.stats.diagnostics import same_shares

BEFORE_P = 0.002  # for all spans and arms together
LEAST_MISSED, MISSED_SHARE = 20, 0.1  # units, and their share of the converters
PILE = 5  # times as many as a day earlier: a habit of buying does not rise so fast
LEAST_TIMES = 10  # events, for it to be no chance that they all come at midnight
_EARLIER = "Correct the times. If they are off by seconds, window=('-1min', ...) will do."


class Cells(NamedTuple):
    """The units that share their experiment, batch and arm."""

    layout: Layout
    group: Ints
    arm: list[Any]  # the label
    units: Floats
    active: Floats  # those that had an event before their exposure: a column for each span


def _cells(tally: Tally) -> Cells:
    """Without batches, the hour of exposure stands in for them."""
    sets = tally.ledger.sets
    batch = pd.factorize(sets["hour" if tally.rules.batch is None else "batch"])[0]
    keys = sets["group"].to_numpy(np.intp), batch, pd.factorize(sets["arm"])[0]
    cells = grouping_by(*keys)
    group, batch, arm = (codes[cells.example] for codes in keys)
    experiments = grouping_by(group)
    arms, batches = grouping_by(group, arm), grouping_by(group, batch)
    of_arms, of_batches = (
        Grouping(experiments.ids[each.example], experiments.size) for each in (arms, batches)
    )
    return Cells(
        Layout(arms, batches, of_arms, of_batches),
        group,
        sets["arm"].take(cells.example).tolist(),
        cells.sum(sets["units"].to_numpy(float)),
        cells.sum_rows(sets[SPANS].to_numpy(float)),
    )


@check(Stage.EVENTS, Note.DIFFERS_BEFORE_EXPOSURE)
def differs_before_exposure(tally: Tally) -> Assessment:
    """What units did before they were assigned cannot depend on their arm, within a batch."""
    if tally.rules.arm is None or not tally.total("time_before").any():
        return PASSED
    layout, group, arm, units, active = _cells(tally)
    p, z, _ = same_shares(layout, units, active)
    if not (differs := p < BEFORE_P).any():
        return PASSED

    z = np.nan_to_num(z, nan=-np.inf)
    z[~differs[layout.arm_experiments.ids]] = -np.inf
    worst, span = np.unravel_index(z.argmax(), z.shape)
    is_own = layout.arms.ids == worst
    is_other = ~is_own & (group == group[is_own][0])
    own, others = (active[cell, span].sum() / units[cell].sum() for cell in (is_own, is_other))
    which = np.isin(np.arange(len(tally.kept)), group[differs[layout.experiments.ids]])
    when = SPANS[span].replace("_", " ")
    message = (
        f"the arms{tally.in_groups(which)} differ before they were assigned: {own:.1%} of the "
        f"units of arm {show(arm[is_own.argmax()])} had an event in the {when} their "
        f"{'window' if tally.rules.window.start < ZERO < tally.rules.window.end else 'exposure'}, "
        f"and {others:.1%} of the others. So conversions are lost or made up in some arm, as when "
        f"exposures are logged late, a zone is wrong or times are only dates. {_EARLIER} "
        "It is no fault if you analyse with cluster=, or with propensities that depend on the unit."
    )
    return failed(message, tally.about(which))


@check(Stage.EVENTS, Note.TIMES_ARE_DATES, could_overturn=True)
def dates_without_times(tally: Tally) -> Assessment:
    """Dates in both tables are compared as dates. Exposures on one midnight are a campaign."""
    window, (exposures_are_dates, events_are_dates) = tally.rules.window, tally.have_only_dates
    if exposures_are_dates == events_are_dates or tally.events < LEAST_TIMES:
        return PASSED
    if events_are_dates and not window.includes_end and window.end > -DAY:
        return failed(
            "the events have dates and no time of day, so those later on the day of an exposure "
            "count as before it. End the window a day earlier, as with window=(..., '-1D')."
        )
    if events_are_dates and window.includes_exposure and window.start > -DAY:
        return failed(
            "the events have dates and no time of day, so those on the day of an exposure seem to "
            "come before it, and did not count. Get their times, or count that whole day with "
            "window=('-1D', ...)."
        )
    on_several_days = tally.exposure_span[0] < tally.exposure_span[1]
    if exposures_are_dates and on_several_days and window.includes_exposure:
        return failed(
            "the exposures have dates and no time of day, so events earlier on that day count as "
            "conversions, which waters the effect down. Get their times if you can."
        )
    return PASSED


@check(Stage.EVENTS, Note.ZONE_ASSUMED)
def assumed_zone(tally: Tally) -> Assessment:
    return failed(tally.unlike_clocks) if tally.unlike_clocks else PASSED


@check(Stage.EVENTS, Note.EVENTS_JUST_MISSED, could_overturn=True)
def pile_before_exposure(tally: Tally) -> Assessment:
    """Damage that is equal in the arms: many units have an event just before, and none after.

    If that event were an earlier purchase, its unit would convert about as often as others do. If
    it is the conversion itself, the unit converts only as often as converters do so again.
    """
    before, converted = tally.total("day_before"), tally.total("converted")
    both = tally.total("day_and_converted")
    missed = before - both
    is_pile = (missed >= np.maximum(LEAST_MISSED, MISSED_SHARE * converted)) & (missed > both)
    is_pile &= before > PILE * tally.total("day_earlier")
    rate = converted / np.maximum(tally.total("units"), 1)
    again = tally.total("converted_again") / np.maximum(converted, 1)
    is_pile &= both <= before * np.maximum(rate / 3, 2 * again)
    if not (is_pile.any() and tally.rules.window.includes_exposure):
        return PASSED
    for explanation in (differs_before_exposure, dates_without_times):
        if (scope := explanation.assess(tally).failed) is not None:
            is_pile &= ~scope.holds(np.arange(len(is_pile)))
    if not is_pile.any():
        return PASSED
    message = (
        f"{counted(missed[is_pile].sum(), 'unit')}{tally.in_groups(is_pile)} had an event in the "
        f"day before their window and none within it, while {converted[is_pile].sum():,} "
        "converted. Few had one a day earlier, so these may be conversions that were lost, as when "
        f"exposures are logged late or a zone is wrong. {_EARLIER}"
    )
    if tally.rules.arm is None:
        message += " Pass arm= to learn whether one arm lost more, which would bias the result."
    return failed(message, tally.about(is_pile))
