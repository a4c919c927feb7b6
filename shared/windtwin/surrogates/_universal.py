"""Kriging with a polynomial trend and each point's own noise (Dimitrov 2018, 4.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from windtwin.core.arrays import Floats
from windtwin.surrogates._likelihood import JITTER, Evidence, Family, left_out_misses, likeliest
from windtwin.surrogates._pce import fit_pce
from windtwin.surrogates._polynomials import Polynomial
from windtwin.surrogates._process import Kernel, Process
from windtwin.surrogates._runs import Runs, fit_scatter

#: The cost grows with the cube of the points: those kept, and those that choose the kernel.
MOST_POINTS, _TUNING_POINTS = 4000, 800
_FAMILY = Family(lengths=(0.05, 300.0), variances=(1e-4, 1e3), additive=False)
#: The kernel follows the rest, and unlike a high degree it does not run away at the edges.
_TREND_DEGREE = 2
#: On so few, the terms of a trend may have met the noise by chance, and a constant is tried too.
FEW_POINTS = 400


@dataclass(frozen=True, eq=False)
class Tuning:
    """In the units of the points and values."""

    kernel: Kernel
    #: The noise variance of a run where the scatter is typical, beyond what the table tells.
    noise: float
    jitter: float


def fit_kriging(runs: Runs, misses: Floats, tuning: Tuning | None = None) -> tuple[Process, Tuning]:
    """`misses`, of any fit at points that it left out, show where the noise is large."""
    scatter = fit_scatter(runs.points, misses**2 * runs.counts)
    known, runs = runs.known_noise()[:MOST_POINTS], runs[:MOST_POINTS]
    variance = scatter.variance(runs.points)
    shape = variance / variance.mean() / runs.counts
    fits = []
    for degree in (
        (_TREND_DEGREE, 0) if len(runs) <= FEW_POINTS and not tuning else (_TREND_DEGREE,)
    ):
        trend = fit_pce(runs.points, runs.means, degree).polynomial
        evidence = Evidence(runs.points, runs.means, trend.terms(runs.points).T, known, shape)
        found = tuning or _tuned(evidence, runs.means - trend.predict(runs.points))
        fits.append((evidence, found, trend))
    best = min(fits, key=lambda fit: _left_out_error(*fit[:2])) if fits[1:] else fits[0]
    return _conditioned(*best), best[1]


def _covariance(evidence: Evidence, tuning: Tuning) -> Floats:
    covariance = tuning.kernel.between(evidence.points, evidence.points)
    noise = evidence.known + tuning.noise * evidence.shape + tuning.jitter
    covariance[np.diag_indices(len(noise))] += noise
    return covariance


def _left_out_error(evidence: Evidence, tuning: Tuning) -> float:
    """Raised for the trend's terms, since they were chosen to fit these very points."""
    misses = left_out_misses(evidence, _covariance(evidence, tuning))
    rows, terms = evidence.terms.shape
    return float(np.log(np.mean(misses**2) + tuning.jitter) + 4 * terms / rows)


def _tuned(evidence: Evidence, residuals: Floats) -> Tuning:
    part = slice(_TUNING_POINTS)
    spread = evidence.points.std(axis=0)
    spread[spread == 0] = 1.0
    # Where the trend is exact, what remains is rounding error.
    scale = max(residuals.std(), 1e-9 * np.abs(evidence.values).max(), 1e-140)
    scaled = Evidence(
        (evidence.points[part] - evidence.points.mean(axis=0)) / spread,
        residuals[part] / scale,
        evidence.terms[part],
        evidence.known[part] / scale**2,
        evidence.shape[part],
    )
    kernel, noise = likeliest(scaled, _FAMILY, tolerance=3e-5)
    kernel = Kernel(variances=kernel.variances * scale**2, rates=kernel.rates / spread)
    return Tuning(kernel, noise * scale**2, JITTER * scale**2)


def _conditioned(evidence: Evidence, tuning: Tuning, trend: Polynomial) -> Process:
    """The trend's coefficients come again, by generalised least squares."""
    root = cholesky(
        _covariance(evidence, tuning).T, lower=True, overwrite_a=True, check_finite=False
    )
    both = np.column_stack([evidence.terms, evidence.values])
    white = solve_triangular(root, both, lower=True, check_finite=False)
    coefficients = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=1e-10)[0]
    rest = white[:, -1] - white[:, :-1] @ coefficients
    return Process(
        trend=Polynomial(basis=trend.basis, powers=trend.powers, coefficients=coefficients),
        kernel=tuning.kernel,
        points=evidence.points,
        weights=solve_triangular(root, rest, lower=True, trans="T", check_finite=False),
    )
