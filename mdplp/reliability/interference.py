"""Stress-strength interference: whether stress X lands in a band below strength Y, or fails.

    band    = integral over the band of Pr(Y >  x | X = x) dF(x)
    failure = integral over all x    of Pr(Y <= x | X = x) dF(x)

With a correlation r, the normal scores of X and Y are bivariate normal (a Gaussian copula), so
Pr(Y <= x | X = x) = Phi((score_Y(x) - r score_X(x)) / sqrt(1 - r^2)).
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from mdplp.numerics.arrays import Floats
from mdplp.reliability.distributions import Distribution, Quantity
from mdplp.reliability.quadrature import integrate


def outcomes(
    stress: Quantity, strength: Quantity, correlation: float, thresholds: Floats, place: str
) -> Floats:
    """The probability of surviving in each band, and last the probability of failing."""
    if not isinstance(stress, Distribution):
        probabilities = np.zeros(thresholds.size + 2)
        both = (
            (strength.sf(stress), strength.cdf(stress))
            if isinstance(strength, Distribution)
            else (stress < strength, stress >= strength)
        )
        probabilities[[int(np.searchsorted(thresholds, stress, "right")), -1]] = both
        return probabilities
    if not isinstance(strength, Distribution):
        edges = np.minimum(np.concatenate(([-np.inf], thresholds, [np.inf])), strength)
        bands = np.diff(stress.rising(np.column_stack((edges[:-1], edges[1:]))))
        return np.append(bands, stress.sf(strength))

    def curves(x: Floats) -> tuple[Floats, Floats]:
        return np.stack(_holds_and_fails(stress, strength, correlation, x)), stress.rising(x)

    knots = np.union1d(stress.knots, np.clip(strength.knots, *stress.knots[[0, -1]]))
    holds, fails = integrate(curves, knots, thresholds, place)
    return np.append(holds, fails.sum())


def _holds_and_fails(
    stress: Distribution, strength: Distribution, correlation: float, x: Floats
) -> tuple[Any, Any]:
    if correlation == 0:
        return strength.sf(x), strength.cdf(x)
    excess = strength.score(x) - correlation * stress.score(x)
    if abs(correlation) == 1:
        return 1.0 * (excess < 0), 1.0 * (excess >= 0)
    excess /= np.sqrt((1 - correlation) * (1 + correlation))
    return ndtr(-excess), ndtr(excess)
