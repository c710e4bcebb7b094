"""Guardrails that may have been read the wrong way round."""

import numpy as np

from pandas_bols.checks.check import PASSED, Assessment, Stage, check, failed
from pandas_bols.errors import listing, show
from pandas_bols.notes import Note, Scope
from pandas_bols.study import Guardrails


@check(Stage.DECISION, Note.GOAL_ASSUMED)
def assumed_goal(guardrails: Guardrails) -> Assessment:
    """Many guardrails run the other way from the default, or from the deciding outcome."""
    doubtful = guardrails.rests_on_default_goal
    if not doubtful.any():
        return PASSED
    names = [guardrails.names[i] for i in np.flatnonzero(doubtful.any(axis=0))]
    message = (
        f"the arm to ship keeps within the margin of {listing(map(show, names))} only in the "
        "direction that was taken to be better, and goal= does not name it. Say which way is "
        f"better, as in goal={{{show(names[0])}: 'min'}} if it must not rise, or 'max' if it must "
        "not fall."
    )
    return failed(message, Scope(np.flatnonzero(doubtful.any(axis=1))))
