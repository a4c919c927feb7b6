"""Surrogates against scikit-learn on HAWC2 runs, and Sobol indices against closed forms."""

import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from windtwin.surrogates.fitting import METHODS, fit_surrogate
from windtwin.surrogates.model import LoadTable, Named

TRAINING = 3000

# The partial variances of Ishigami's function with a = 7 and b = 0.1.
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 8 * 0.1**2 * np.pi**8 / 225
#: First indices, then total ones.
ISHIGAMI = np.array([[V1, V2, 0], [V1 + V13, V2, V13]]) / (V1 + V2 + V13)
G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
_PARTS = 1 / (3 * (1 + G_WEIGHTS) ** 2)
SOBOL_G = np.array([_PARTS, _PARTS * np.prod(1 + _PARTS) / (1 + _PARTS)]) / (
    np.prod(1 + _PARTS) - 1
)


def ishigami(x):
    return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2


def sobol_g(x):
    return np.prod((np.abs(4 * x - 2) + G_WEIGHTS) / (1 + G_WEIGHTS), axis=-1)


def fitted(points, values, methods=METHODS, errors=None):
    """A surrogate of one output, and that output's report."""
    *inputs, output = (
        Named(title=n, name=n, unit=None) for n in [*"abcdefgh"[: points.shape[1]], "y"]
    )
    stated = None if errors is None else errors[:, None]
    surrogate, report = fit_surrogate(
        LoadTable(inputs, [output], points, values[:, None], stated), methods
    )
    return surrogate, report["outputs"][0]


def indices_of(report, key="value"):
    by_input = report["sobol"].values()
    return np.array([[index[kind][key] for index in by_input] for kind in ("first", "total")])


def reference(points, dels, asked, tuning_rows):
    """Matern 5/2 with a length for each input, and white noise, on the logarithm."""
    x, asked = ((rows - points.mean(axis=0)) / points.std(axis=0) for rows in (points, asked))
    lengths = np.full(x.shape[1], 3.0)
    kernel = ConstantKernel() * Matern(lengths, (1e-2, 1e3), nu=2.5) + WhiteKernel(0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        tuner = GaussianProcessRegressor(kernel, normalize_y=True)
        kernel = tuner.fit(x[:tuning_rows], np.log(dels[:tuning_rows])).kernel_
    process = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True)
    return np.exp(process.fit(x, np.log(dels)).predict(asked))


def rms_error(found, true):
    return float(np.sqrt(np.mean((found - true) ** 2)) / true.mean())


def lifetime_error(found, true, slope):
    return float((np.mean(found**slope) / np.mean(true**slope)) ** (1 / slope) - 1)


def load_database(records):
    return pl.read_csv(records / "load-database/iea15-hawc2.csv", separator=";")


def channel(table, title):
    points, slope = table[:, 1:8].to_numpy(), int(title.rpartition("M")[2])
    (known, asked), (dels, true) = (
        np.split(a, [TRAINING]) for a in (points, table[title].to_numpy())
    )
    start = time.process_time()
    surrogate, report = fitted(known, dels)
    middle = time.process_time()
    peer = reference(known, dels, asked, tuning_rows=1000)
    means = surrogate.predict(asked, 0)
    return {
        "method": report["method"],
        "seconds": middle - start,
        "reference_seconds": time.process_time() - middle,
        "error": rms_error(means, true),
        "reference_error": rms_error(peer, true),
        "cross_validated": {
            m: s["normalised_rms_error"]["value"] for m, s in report["methods"].items()
        },
        "lifetime_from_means": lifetime_error(means, true, slope),
        "lifetime_at_slope": lifetime_error(surrogate.predict(asked, 0, slope), true, slope),
        "reference_lifetime": lifetime_error(peer, true, slope),
    }


def closed_form(function, truth, span, rows, methods):
    """Over five random tables: the lowest Q2, and the worst miss of any index."""
    reports = []
    for seed in range(5):
        points = np.random.default_rng(seed).uniform(*span, (rows, truth.shape[1]))
        reports.append(fitted(points, function(points), methods)[1])
    return {
        "q2": min(report["q2"]["value"] for report in reports),
        "worst_miss": max(float(np.abs(indices_of(report) - truth).max()) for report in reports),
    }


def closed_forms():
    cases = {
        "ishigami": (ishigami, ISHIGAMI, (-np.pi, np.pi), 300),
        "sobol_g": (sobol_g, SOBOL_G, (0, 1), 1000),
    }
    return {
        name: {"pce": closed_form(*case, ["pce"]), "default": closed_form(*case, METHODS)}
        for name, case in cases.items()
    }


def study(records: Path) -> dict:
    table = load_database(records)
    channels = {title: channel(table, title) for title in table.columns if "SeqM" in title}
    return {"load_database": channels} | closed_forms()
