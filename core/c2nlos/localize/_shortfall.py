"""Say which test the likeliest object failed, and by how much, when none is reported."""

import math

from c2nlos._util.wording import named
from c2nlos.localize.detect import Detector, needed_contrast
from c2nlos.localize.fit import CONTRAST
from c2nlos.localize.mixture import Curve, Mixture
from c2nlos.model._candidate import Candidate

_STEPS = 25


def strongest_rejected(mixture: Mixture, detector: Detector, otherwise: str) -> Candidate | None:
    """Fit the best peak in the light without the mixture's curves, however low it is.

    The mixture is left as it is. `otherwise` is the shortfall of a curve that passes every test.
    """
    trial = mixture.freed([])
    if not len(trial.total):
        return None
    fitted = []
    for peak in detector.peaks(trial, -math.inf)[: detector.tuning.peaks_tried]:
        curve = trial.add(Curve.at(peak, trial.bands), _STEPS)
        if math.isfinite(curve.ratio):
            fitted.append(as_candidate(curve, shortfall(curve, trial, detector) or otherwise))
        trial.remove(curve)
    return max(fitted, key=lambda candidate: candidate.evidence_nats, default=None)


def as_candidate(curve: Curve, reason: str) -> Candidate:
    """Describe a fitted curve that is not reported for this reason."""
    x, y, z = curve.shape[:3].tolist()
    return Candidate((x, y, z), curve.ratio, reason)


def shortfall(curve: Curve, mixture: Mixture, detector: Detector) -> str | None:
    """Name the first of the detector's tests that a curve of the mixture fails, if any."""
    search, tuning = detector.search, detector.tuning
    if curve.ratio < detector.threshold or curve.count < tuning.least_photons:
        return (
            f"It is no more than noise can give: {curve.count:,.0f} photons with a log-likelihood "
            f"ratio of {max(curve.ratio, 0):.1f}, where an object needs "
            f"{math.ceil(tuning.least_photons)} photons and {detector.threshold:.1f}. Check that "
            "the [search] volume holds the object. Then collect more light, shut out ambient "
            "light, or raise search.false_alarm_rate."
        )
    if not detector.inside(curve.shape):
        return (
            f"It lies outside the search volume, which is x {list(search.x_m)}, y "
            f"{list(search.y_m)} and z {list(search.z_m)} m. Widen that in the [search] section "
            f"of {named('config')}."
        )
    contrast, needed = curve.report[CONTRAST], needed_contrast(curve, mixture, tuning)
    if contrast < needed:
        return (
            f"It has {contrast:.0%} of the light at its range, and an object that is "
            f"{mixture.bands.depth_m(curve.level):.2f} m deep needs {needed:.0%} to be told from "
            "uneven ambient light. Shut out ambient light, or give a background of the empty room. "
            f"To track a person, use {named('target', 'person')}."
        )
    if (share := mixture.exclusive_share(curve)) < tuning.least_exclusive_share:
        return (
            f"Only {share:.0%} of its light could not be the room's own, and an object needs "
            f"{tuning.least_exclusive_share:.0%}. Check that the object was absent from the "
            "background."
        )
    return None
