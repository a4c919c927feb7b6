"""A kernel and a noise level by restricted maximum likelihood, with analytic gradients.

scikit-learn holds one matrix for each parameter's gradient, and knows no trend.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from windtwin.core.arrays import Floats
from windtwin.surrogates._process import Kernel, matern, stretched

#: Of the values' variance. It keeps the matrices positive definite where there is no noise.
JITTER = 1e-8


@dataclass(frozen=True)
class Family:
    """The kernels to choose from, for inputs and values of unit deviation."""

    lengths: tuple[float, float]
    variances: tuple[float, float]
    #: Whether each input also has a kernel of its own, beside the one for all together.
    additive: bool

    def kernel(self, logs: Floats) -> Kernel:
        """From rows of a variance and the inputs' rates: the joint part, then the additive one."""
        variances, rates = np.exp(logs[:, 0]), np.exp(logs[:, 1:])
        if self.additive:
            count = rates.shape[1]
            variances = np.append(variances[0], np.full(count, variances[1] / count))
            rates = np.vstack([rates[0], np.diag(rates[1])])
        return Kernel(variances=variances, rates=rates)


@dataclass(frozen=True, eq=False)
class Evidence:
    points: Floats
    values: Floats
    #: (rows, terms) of the trend. There may be none.
    terms: Floats
    #: Each value's noise variance is `known` plus a level, to be found, times `shape`.
    known: Floats
    shape: Floats


def likeliest(evidence: Evidence, family: Family, tolerance: float) -> tuple[Kernel, float]:
    """The kernel and the level of noise."""
    inputs, parts = evidence.points.shape[1], 1 + family.additive
    starts = [[variance, *[0.5] * inputs] for variance in (0.3, 1.0)[:parts]]
    rates = (1 / family.lengths[1], 1 / family.lengths[0])
    bounds = [*[family.variances, *[rates] * inputs] * parts, (JITTER, 10.0)]
    logs = minimize(
        deviance,
        np.log(np.append(starts, 0.1)),
        (evidence, family),
        method="L-BFGS-B",
        jac=True,
        bounds=np.log(bounds),
        options={"ftol": tolerance, "maxfun": 150},
    ).x
    return family.kernel(logs[:-1].reshape(parts, -1)), float(np.exp(logs[-1]))


def deviance(logs: Floats, evidence: Evidence, family: Family) -> tuple[float, Floats]:
    """Minus twice the log likelihood over the rows, less a constant, and its gradient."""
    x, rows = evidence.points, len(evidence.points)
    kernel = family.kernel(logs[:-1].reshape(1 + family.additive, -1))
    apart = [cdist(*[stretched(x, rates)] * 2) for rates in kernel.rates]
    parts = [variance * matern(r) for variance, r in zip(kernel.variances, apart, strict=True)]
    learned = np.exp(logs[-1]) * evidence.shape
    covariance = np.sum(parts, axis=0)
    covariance[np.diag_indices(rows)] += evidence.known + learned + JITTER
    precision, log_determinant = _precision_past(evidence.terms, covariance)
    weights = precision @ evidence.values
    pull = precision - np.outer(weights, weights)
    gradient = np.zeros((1 + family.additive, 1 + x.shape[1]))
    for index, (part, r, rates) in enumerate(zip(parts, apart, kernel.rates, strict=True)):
        part *= pull
        gradient[min(index, 1), 0] += part.sum()
        part *= (1 + r) / (3 + r * (3 + r))
        squares = 2 * (part.sum(axis=1) @ x**2 - (x * (part @ x)).sum(axis=0))
        gradient[min(index, 1), 1:] -= 5 * rates**2 * squares
    value = evidence.values @ weights + log_determinant
    return float(value / rows), np.append(gradient, np.diag(pull) @ learned) / rows


def left_out_misses(evidence: Evidence, covariance: Floats) -> Floats:
    """Of each value, predicted from the others, by Dubrule's (1983) closed form."""
    precision, _ = _precision_past(evidence.terms, covariance.copy())
    values = evidence.values - (evidence.values.mean() if evidence.terms.size else 0.0)
    return precision @ values / np.maximum(np.diag(precision), 1e-12 * np.diag(precision).max())


def _precision_past(terms: Floats, covariance: Floats) -> tuple[Floats, float]:
    """The precision of what the trend cannot explain, and the log determinant that goes with it."""
    root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    log_determinant = 2 * np.log(np.diag(root)).sum()
    lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    precision = lower + lower.T
    precision[np.diag_indices(len(lower))] /= 2
    if terms.size:
        weighted = precision @ terms
        normal = terms.T @ weighted
        small = cholesky(normal + 1e-12 * np.diag(normal).max() * np.eye(len(normal)), lower=True)
        precision -= weighted @ cho_solve((small, True), weighted.T)
        log_determinant += 2 * np.log(np.diag(small)).sum()
    return precision, float(log_determinant)
