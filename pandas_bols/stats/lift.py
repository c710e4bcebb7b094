"""The relative lift r, by inverting the BOLS statistic as Fieller (1954) did for one ratio:

    Z(r) = sum(a_t (mean_1t - (1 + r) mean_0t) / sqrt(v_t(r))) / sqrt(sum(a_t^2))

The search runs over the angle whose tangent is 1 + r, so an infinite lift is an ordinary point.
"""

from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.moments import Bools, Floats, safe_divide
from pandas_bols.arrays.segments import Segments
from pandas_bols.stats.estimator import Fit

RIGHT_ANGLE = np.pi / 2
HALVINGS, CHORDS = 24, 2  # the first leave 2e-7 of the angle, and each chord squares that
STEP = 1e-9  # of the angle, for the slope of Z


class Lifts(NamedTuple):
    """One entry per usable batch of each contrast, with the covariance of its two means."""

    contrasts: Segments
    z_weight: Floats
    treated: Floats
    control: Floats
    v_treated: Floats
    v_control: Floats
    covariance: Floats

    def z(self, angle: Floats) -> Floats:
        """Z for each contrast, at its own angle."""
        ids = self.contrasts.ids
        cos, sin = np.cos(angle)[ids], np.sin(angle)[ids]
        v = cos**2 * self.v_treated - 2 * cos * sin * self.covariance + sin**2 * self.v_control
        z = (cos * self.treated - sin * self.control) / np.sqrt(np.maximum(v, 1e-300))
        return self.contrasts.sum(self.z_weight * z)

    def normalised(self) -> "Lifts":
        total = np.sqrt(self.contrasts.total(self.z_weight**2))
        return self._replace(z_weight=safe_divide(self.z_weight, total, 0.0))

    def at(self, angle: float) -> Floats:
        return self.z(np.full(self.contrasts.size, angle))

    def solve(self, target: Floats | float, low: Floats, high: Floats) -> Floats:
        """The angle at which Z falls through the target."""
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            above = self.z(middle) > target
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        at_high = self.z(high) - target
        for _ in range(CHORDS):
            at_low = self.z(low) - target
            fall = (at_low - at_high) * np.sign(high - low)
            low = low + np.clip(safe_divide(at_low * np.abs(high - low), fall, 0.0), -1e-6, 1e-6)
        return low


class RelativeFit(NamedTuple):
    fit: Fit  # NaN where the control's mean is not positive
    z: Floats
    low: Floats
    high: Floats
    not_positive: Bools


def relative_fit(lifts: Lifts, c: float, critical: Floats) -> RelativeFit:
    """The root of Z, Z(c), and the r that it does not reject, given a positive control mean."""
    lifts = lifts.normalised()
    usable = lifts.contrasts.sum(lifts.z_weight) > 0
    control_z = lifts.at(-RIGHT_ANGLE)  # how clearly the control's mean is above 0
    known = np.where(usable & (control_z > 1e-9), 1.0, np.nan)
    edge = np.full(len(known), RIGHT_ANGLE)
    root = lifts.solve(0.0, -edge, edge)
    slope = (lifts.z(root - STEP) - lifts.z(root + STEP)) / (2 * STEP) * np.cos(root) ** 2

    # If the control's mean could be 0, so could any lift away from -1 on the treatment's side.
    treated_z, bounded = lifts.at(0.0), control_z > critical
    low = lifts.solve(critical, np.where(treated_z > critical, 0.0, -edge), root)
    high = lifts.solve(-critical, root, np.where(treated_z < -critical, 0.0, edge))
    return RelativeFit(
        fit=Fit(known * (np.tan(root) - 1), known * safe_divide(1.0, slope)),
        z=known * lifts.at(np.arctan(1 + c)),
        low=known * np.where(bounded | (treated_z > critical), np.tan(low) - 1, -np.inf),
        high=known * np.where(bounded | (treated_z < -critical), np.tan(high) - 1, np.inf),
        not_positive=usable & np.isnan(known),
    )
