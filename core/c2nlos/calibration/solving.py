"""Least squares that shrugs off outliers and says how sure it is."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from c2nlos._util.arrays import Floats

# No real wall or timing electronics is known better than this, however many photons there are.
LEAST_ERROR_M = 2e-5

_MOST_ROUNDS = 10


def solve(
    misfit: Callable[[Floats], Floats],
    start: Floats,
    prior: Floats,
    prior_sigma: Floats,
    bounds: tuple[Floats | float, Floats | float] = (-np.inf, np.inf),
) -> tuple[Floats, Floats]:
    """Return the best parameters and their standard deviations.

    `misfit` gives residuals in units of their errors. Where they scatter more than that, the
    errors are taken to be larger, and the Gaussian prior counts for more.
    """

    def scatter_at(values: Floats) -> float:
        return max(1.0, 1.48 * float(np.median(np.abs(misfit(values)))))

    best, scatter = start, scatter_at(start)
    # From a poor start every point looks like an outlier, so the scale comes down by steps.
    for _ in range(_MOST_ROUNDS):

        def residuals(values: Floats, scatter: float = scatter) -> Floats:
            scaled = misfit(values) / scatter
            softened = np.sign(scaled) * 3 * np.sqrt(np.log1p((scaled / 3) ** 2))
            return np.concatenate([softened, (values - prior) / prior_sigma])

        found = least_squares(residuals, best, bounds=bounds, x_scale="jac", max_nfev=40, ftol=1e-5)
        best, before, scatter = found.x, scatter, scatter_at(found.x)
        if abs(scatter / before - 1) < 0.1:
            break
    return best, np.sqrt(np.abs(np.diag(np.linalg.pinv(found.jac.T @ found.jac, rcond=1e-18))))


def typical_m(residuals_m: Floats) -> float:
    """Return the root mean square, leaving out the worst tenth. NaN counts as infinitely bad."""
    sizes = np.sort(np.nan_to_num(np.abs(residuals_m), nan=np.inf, posinf=np.inf))
    return float(np.sqrt(np.mean(sizes[: len(sizes) - len(sizes) // 10] ** 2)))
