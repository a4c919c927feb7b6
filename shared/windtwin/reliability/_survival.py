"""The sums over a lattice of damages that give a weld's hazard and its remaining life."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats

#: All nodes that a sum leaves out cannot together move it by this share.
_NEGLIGIBLE = 1e-9
#: In the logarithm of a life. Newton's next step would be about the square of it.
_LAST_STEP = 1e-4
#: The normal tail and density at so many scores to a unit, as far as a float holds them.
_CELLS, _FURTHEST = 256, 37.5
_SCORES = np.arange(_CELLS * _FURTHEST + 1) / _CELLS
_NORMAL = np.column_stack([ndtr(-_SCORES), np.exp(-(_SCORES**2) / 2) / math.sqrt(2 * math.pi)])


class Law(NamedTuple):
    """The normal score of the chance that a damage breaks the weld, by its logarithm."""

    knots: Floats
    #: One starts at each knot but the last. Beyond the knots the ends hold.
    cubics: Floats
    normal: Floats = _NORMAL


class Nodes(NamedTuple):
    weight: Floats
    so_far: Floats
    per_year: Floats


@compiled(error_model="numpy", inline="always")
def _chances(
    knots: Floats, cubics: Floats, normal: Floats, damage: float
) -> tuple[float, float, float]:
    """That this damage breaks the weld, that it does not, and the density in its logarithm."""
    log, piece, end = math.log(max(damage, 1e-300)), 0, len(knots) - 1
    within = min(max(log, knots[0]), knots[end])
    while end - piece > 1:
        middle = (piece + end) // 2
        piece, end = (middle, end) if knots[middle] <= within else (piece, middle)
    x, a, b, c = within - knots[piece], cubics[piece, 0], cubics[piece, 1], cubics[piece, 2]
    score = ((a * x + b) * x + c) * x + cubics[piece, 3]
    tail = density = 0.0
    if abs(score) < _FURTHEST:
        # Taylor's series, good to 1e-11 for a tail of 1e-15, takes a quarter of erfc's time.
        cell = int(abs(score) * _CELLS + 0.5)
        step = abs(score) - cell / _CELLS
        u, square = step * cell / _CELLS, step * step
        series = 1 - u / 2 + (u * u - square) * (1 / 6) - u * (u * u - 3 * square) * (1 / 24)
        tail = normal[cell, 0] - normal[cell, 1] * step * series
        density = normal[cell, 1] * (1 - u) * ((3 * a * x + 2 * b) * x + c) * (within == log)
    # Of two probabilities that add up to one, the smaller keeps all its digits.
    return (tail, 1 - tail, density) if score < 0 else (1 - tail, tail, density)


@compiled(error_model="numpy")
def yearly_shares(law: Law, nodes: Nodes, years: int) -> tuple[Floats, Floats]:
    """For now and for the end of each year: the share that failed since the one before, and the
    share that is sound. It is quickest if the heaviest nodes come first."""
    (knots, cubics, normal), (weight, so_far, per_year) = law, nodes
    failing, sound, lasting, floor = np.zeros(years + 1), np.zeros(years + 1), 0.0, 0.0
    for node in range(len(weight)):
        damage, rate, share = so_far[node], per_year[node], weight[node]
        if (
            share < floor
            or share * _chances(knots, cubics, normal, damage + years * rate)[0] < floor
        ):
            lasting += share
            continue
        was_failed, was_sound, least = 0.0, 1.0, 1.0
        for year in range(years + 1):
            is_failed, is_sound, _ = _chances(knots, cubics, normal, damage + year * rate)
            rise = is_failed - was_failed if was_failed < 0.5 else was_sound - is_sound
            failing[year] += share * rise
            sound[year] += share * is_sound
            was_failed, was_sound, least = is_failed, is_sound, min(least, failing[year])
        floor = _NEGLIGIBLE / len(weight) * min(least, sound[years])
    for year in range(years + 1):
        sound[year] += lasting
    return failing, sound


@compiled(error_model="numpy")
def survivors(law: Law, nodes: Nodes, log_years: float, each: Floats) -> tuple[float, float]:
    """The share that is sound by then, and its fall with `log_years`. Fills in `each` node's."""
    (knots, cubics, normal), (weight, so_far, per_year) = law, nodes
    years, sound, fall = math.exp(log_years), 0.0, 0.0
    for node in range(len(weight)):
        more = years * per_year[node]
        _, is_sound, density = _chances(knots, cubics, normal, so_far[node] + more)
        each[node] = weight[node] * is_sound
        sound += each[node]
        fall += weight[node] * density * more / (so_far[node] + more + 1e-300)
    return sound, fall


def log_life(law: Law, nodes: Nodes, share: float, bounds: tuple[float, float]) -> float:
    """When `share` has failed. Newton's method on the log odds, which are nearly straight in it."""
    (low, high), each, longest = bounds, np.empty_like(nodes.weight), math.inf
    guess = min(max(math.log(30), low), high)
    while high - low > _LAST_STEP**2:
        sound, fall = survivors(law, nodes, guess, each)
        low, high = (guess, high) if 1 - sound < share else (low, guess)
        step = math.inf
        if 0 < sound < 1 and fall > 0:
            step = math.log(share / (1 - share) * sound / (1 - sound)) * sound * (1 - sound) / fall
        if abs(step) < _LAST_STEP:
            return guess + step
        if not (low < guess + step < high and abs(step) < longest / 2):
            step = (low + high) / 2 - guess
        guess, longest = guess + step, abs(step)
    return guess
