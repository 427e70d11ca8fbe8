"""Where an object's stray light may fall.

No band fits a real object exactly: a head, a limb or the far edge of a sign draws a curve of its
own. In bright light any such flaw is significant, so a likelihood ratio cannot tell it from a
second object. Each curve therefore has slack: extra light that it could account for, wider than its
band and in proportion to its brightness. A new object has to outshine the slack where it lies.
"""

import numpy as np

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled_in_place
from c2nlos.localize.bands import bulk
from c2nlos.localize.fit import SHARES
from c2nlos.localize.photons import ARCS, VOTE_ANGLES

SURE_DOUBT = 0.4  # Even a point's band, or captured clutter, may be this much too dim in places.

_WIDTHS = 2.5  # Of the slack, in depths of the object.
_POINT_WIDTH_M = 0.09
_POINT_SHARE = 0.02  # Even a point strays, through flaws in the measured response.
# A tail that is still strong where the measured response ends goes on beyond it, as stray light.
_PER_LATE_SHARE, _TAIL_WIDTH_M = 10.0, 0.16
_BULKY_SHARE = 0.55
_FRONT = 0.6  # Parts lie behind the crest more often than before it.


def slack_of(depth_m: float, photons: float, late_share: float) -> tuple[float, float, float]:
    """Return the slack on the band itself, as a share, then the photons and width of the rest."""
    bulkiness, tail = bulk(depth_m), _PER_LATE_SHARE * late_share
    least_m = (_POINT_SHARE * _POINT_WIDTH_M + tail * _TAIL_WIDTH_M) / (_POINT_SHARE + tail)
    return (
        SURE_DOUBT + (1 - SURE_DOUBT) * bulkiness,
        (_POINT_SHARE + tail + _BULKY_SHARE * bulkiness) * photons,
        max(_WIDTHS * depth_m, least_m),
    )


@compiled_in_place
def renew_slack(
    gap_m: Floats32,
    row: Ints,
    shape: Floats,
    doubt: float,
    photons: float,
    width_m: float,
    own: Floats,
    slack: Floats,
    all_slack: Floats,
) -> None:
    """Renew one object's `slack` on each photon, and the sum `all_slack` of all such.

    `gap_m` is how far each photon lies behind the object's curve.
    """
    # Student's t with three degrees of freedom, whose tails reach far.
    peak = np.float32(photons * 0.3676 / width_m)
    behind = np.float32(1 / (3 * width_m**2))
    before = np.float32(behind / _FRONT**2)
    for i in range(len(own)):
        gap = gap_m[i]
        spread = np.float32(1) + gap * gap * (behind if gap > 0 else before)
        # Parts can be lit where the body is not, so no arc is darker than the mean.
        lit = max(ARCS * shape[np.uint64(SHARES + row[i] // (VOTE_ANGLES // ARCS))], 1.0)
        renewed = doubt * own[i] + lit * peak / (spread * spread)
        all_slack[i] = max(all_slack[i] - slack[i], 0.0) + renewed
        slack[i] = renewed


@compiled_in_place
def exclusive_share(own: Floats, total: Floats, slack: Floats, all_slack: Floats) -> float:
    """Return the share of an object's photons that nothing else could explain."""
    seen = pure = 1e-9
    for i in range(len(own)):
        share = own[i] / total[i]
        seen += share
        pure += share * own[i] / (own[i] + max(all_slack[i] - slack[i], 1e-9))
    return pure / seen
