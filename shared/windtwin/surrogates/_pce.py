"""Sparse polynomial chaos by least-angle regression (Blatman and Sudret 2011; D4.3, section 5)."""

import warnings
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import qr, solve_triangular
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path_gram

from windtwin.core.arrays import Floats, Ints
from windtwin.surrogates._stored import MOST_DEGREE, Basis, Polynomial, products

_DEGREES = (1, 2, 3, 4, 6, 8, 11, 14, 17, MOST_DEGREE)
#: Candidates: of the full set up to a degree, and of those next to terms already chosen.
_FULL, _NEAR = 250, 300
_MOST_TERMS = 250
#: How far an input's degree may rise in one round.
_STRIDE = 4
#: Past the sixth degree, the search ends when this many in a row gain under 1 %.
_PATIENCE = 2


@dataclass(frozen=True, eq=False)
class Pce:
    polynomial: Polynomial
    #: Each training row's miss when it is left out of the least squares.
    misses: Floats
    #: The mean square of those, raised for the number of terms (Chapelle et al. 2002).
    error: float
    #: One minus that error over the values' variance. The terms were chosen on all rows, so on a
    #: few rows it still flatters.
    q2: float

    def predict(self, points: Floats) -> Floats:
        return self.polynomial.predict(points)


def fit_pce(points: Floats, values: Floats, degree: int = MOST_DEGREE) -> Pce:
    """The degree, up to `degree`, and the terms are those of least leave-one-out error.

    `points` is (rows, inputs), in any units.
    """
    basis = Basis.over(points)
    families = basis.families(points, degree)
    constant = np.zeros((1, points.shape[1]), np.int64)
    best, idle = _best_start(basis, constant, products(families, constant), values), 0
    for limit in (limit for limit in _DEGREES if limit <= degree):
        if (idle >= _PATIENCE and limit > 6) or best.error <= 1e-20 * np.mean(values**2):
            break
        powers = _candidates(best.polynomial, limit)
        terms = products(families, powers)
        steps = min(40 + 3 * len(best.polynomial.powers) // 2, _MOST_TERMS, len(values) * 2 // 3)
        order = [0, *(1 + _entry_order(terms[1:], values, steps))]
        found = _best_start(basis, powers[order], terms[order], values)
        idle = 0 if found.error < 0.99 * best.error else idle + 1
        best = found if found.error < best.error else best
    return best


def fit_quadratic(points: Floats, values: Floats) -> Polynomial:
    """The full response surface (Dimitrov 2018, equation 15), by least squares."""
    basis = Basis.over(points)
    powers = _up_to(2, points.shape[1])
    powers = powers[(powers <= basis.degrees).all(axis=1)]
    terms = products(basis.families(points, 2), powers)
    coefficients = np.linalg.lstsq(terms.T, values, rcond=1e-8)[0]
    return Polynomial(basis=basis, powers=powers, coefficients=coefficients)


def _up_to(degree: int, inputs: int) -> Ints:
    picks = combinations_with_replacement(range(inputs + 1), degree)
    return np.array([np.bincount(pick, minlength=inputs + 1)[1:] for pick in picks])


def _candidates(chosen: Polynomial, degree: int) -> Ints:
    """The constant first. All terms of a high degree would be too many, so the set grows from the
    strongest terms so far, by one degree or by two, since a symmetric effect skips every other."""
    inputs = chosen.inputs
    full = max(k for k in range(1, degree + 1) if k == 1 or comb(inputs + k, k) <= _FULL)
    unit = np.eye(inputs, dtype=np.int64)
    alone = [unit * k for k in range(1, degree + 1)]
    known = dict.fromkeys(map(tuple, np.vstack([_up_to(full, inputs), *alone, chosen.powers])))
    strongest = chosen.powers[np.argsort(-np.abs(chosen.coefficients), kind="stable")]
    near = (strongest[:, None] + np.vstack([unit, 2 * unit])).reshape(-1, inputs)
    near = near[near.sum(axis=1) <= degree]
    new = [power for power in dict.fromkeys(map(tuple, near.tolist())) if power not in known]
    powers = np.array([*known, *new[:_NEAR]], np.int64)
    # A high degree with none below it has met the noise by chance, and runs wild at the edges.
    highest = np.minimum(chosen.basis.degrees, chosen.powers.max(axis=0) + _STRIDE)
    return powers[(powers <= highest).all(axis=1)]


def _entry_order(terms: Floats, values: Floats, steps: int) -> Ints:
    """The terms, in the order in which least-angle regression takes them up."""
    if not len(terms) or not values.std():
        return np.empty(0, np.int64)
    terms = terms - terms.mean(axis=1, keepdims=True)
    terms /= np.maximum(np.sqrt(np.einsum("ij,ij->i", terms, terms)), 1e-6)[:, None]
    # scikit-learn stops at a fixed small correlation, so large values let an exact fit go on.
    scaled = (values - values.mean()) / values.std() * 1e6
    with warnings.catch_warnings():
        # It drops a term that the others already span, as it should.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, active, _ = lars_path_gram(
            terms @ scaled,
            terms @ terms.T,
            n_samples=len(values),
            max_iter=steps,
            method="lar",
            return_path=False,
            copy_Gram=False,
        )
    return np.array(active, np.int64)


def _best_start(basis: Basis, powers: Ints, terms: Floats, values: Floats) -> Pce:
    """Least squares on the first so many terms. One factorisation scores every such start."""
    rows = len(values)
    q, r = qr(terms.T, mode="economic", check_finite=False)
    spanned = np.abs(np.diag(r)) < 1e-7 * np.sqrt(rows)
    q = q.T[: int(spanned.argmax()) if spanned.any() else None]
    along = q @ values
    free = np.maximum(1 - np.cumsum(q**2, axis=0), 1e-12)
    misses = (values - np.cumsum(q * along[:, None], axis=0)) / free
    sizes = np.arange(1, len(q) + 1)
    # Where all rows have the same leverage this is Chapelle's factor. It is far larger for a term
    # that rests on a few rows at the edge, and would run wild beside them.
    errors = (misses**2).mean(axis=1) * (1 + sizes / rows) * (1 / free).mean(axis=1)
    # A row that alone fixes a term cannot be left out.
    errors[1:][free[1:].min(axis=1) < 1e-9] = np.inf
    size = int(errors.argmin()) + 1
    coefficients = solve_triangular(r[:size, :size], along[:size])
    polynomial = Polynomial(basis=basis, powers=powers[:size], coefficients=coefficients)
    error, variance = float(errors[size - 1]), float(values.var())
    return Pce(polynomial, misses[size - 1], error, 1 - error / variance if variance else 1.0)
