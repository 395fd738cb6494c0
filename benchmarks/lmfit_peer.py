"""lmfit's profile intervals, at surefit's threshold, so that both aim at the same set."""

import warnings

import numpy as np
from scipy.special import chdtr, xlogy


def profile(search, start, level, counts=False):
    """Each unknown's two ends, or None if lmfit gives up. `counts` are Poisson, in the column y."""
    import lmfit

    bounds, differences = search.bounds(), search.vectorised()
    seen = np.array(search.data["y"], dtype=float) if counts else None

    def residuals(parameters):
        found = differences([parameters[name].value for name in bounds]).ravel()
        if not counts:
            return found
        deviance = 2 * (xlogy(seen, seen / (seen + found)) + found)
        return np.sign(found) * np.sqrt(np.maximum(deviance, 0))

    def probability(best, other):
        """Of the likelihood ratio, in place of lmfit's F test."""
        if counts:
            return chdtr(1, max(other.chisqr - best.chisqr, 0))
        return chdtr(1, max(best.ndata * np.log(other.chisqr / best.chisqr), 0))

    parameters = lmfit.Parameters()
    for name, (lo, hi) in bounds.items():
        parameters.add(name, start[name], min=lo, max=hi)
    minimiser = lmfit.Minimizer(residuals, parameters)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            fitted = minimiser.minimize()
            found = lmfit.conf_interval(minimiser, fitted, sigmas=[level], prob_func=probability)
        except (lmfit.minimizer.MinimizerException, ValueError):
            return None
    # An end that it does not find is infinite, which is read here as the end of the range.
    return {
        name: (max(lower, bounds[name][0]), min(upper, bounds[name][1]))
        for name, ((_, lower), _, (_, upper)) in found.items()
    }
