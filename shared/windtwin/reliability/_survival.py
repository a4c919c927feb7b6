"""The sums over a lattice of damages that give a weld's hazard and its remaining life."""

import math
from typing import NamedTuple

import numpy as np

from windtwin._arrays import Floats
from windtwin._compiling import compiled

#: A sum ends when all nodes that are left cannot move it by this share.
_NEGLIGIBLE = 1e-9
#: In the logarithm of a life. Newton's next step would be about the square of it.
_LAST_STEP = 1e-5


class Nodes(NamedTuple):
    weight: Floats
    so_far: Floats
    per_year: Floats


@compiled(error_model="numpy")
def _score(knots: Floats, cubics: Floats, damage: float) -> tuple[float, float]:
    """The normal score of the chance that this damage breaks the weld, and its slope in logs."""
    log, piece, end = min(math.log(max(damage, 1e-300)), knots[-1]), 0, len(knots) - 1
    log = max(log, knots[0])
    while end - piece > 1:
        middle = (piece + end) // 2
        piece, end = (middle, end) if knots[middle] <= log else (piece, middle)
    x, a, b, c = log - knots[piece], cubics[piece, 0], cubics[piece, 1], cubics[piece, 2]
    return ((a * x + b) * x + c) * x + cubics[piece, 3], (3 * a * x + 2 * b) * x + c


@compiled(error_model="numpy")
def yearly_shares(knots: Floats, cubics: Floats, nodes: Nodes, years: int) -> tuple[Floats, Floats]:
    """For now and for the end of each year: the share that failed since the one before, and the
    share that is sound. The heaviest node comes first."""
    weight, so_far, per_year = nodes
    failing, sound = np.zeros(years + 1), np.zeros(years + 1)
    for node in range(len(weight)):
        was_failed, was_sound, least = 0.0, 1.0, 1.0
        for year in range(years + 1):
            score = _score(knots, cubics, so_far[node] + year * per_year[node])[0]
            # Of two probabilities that add up to one, the smaller keeps all its digits.
            tail = math.erfc(abs(score) * 0.5**0.5) / 2
            is_failed, is_sound = (tail, 1 - tail) if score < 0 else (1 - tail, tail)
            rise = is_failed - was_failed if was_failed < 0.5 else was_sound - is_sound
            failing[year] += weight[node] * rise
            sound[year] += weight[node] * is_sound
            was_failed, was_sound, least = is_failed, is_sound, min(least, failing[year])
        if weight[node] * (len(weight) - node) < _NEGLIGIBLE * min(least, sound[years]):
            break
    return failing, sound


@compiled(error_model="numpy")
def survivors(
    knots: Floats, cubics: Floats, nodes: Nodes, log_years: float, each: Floats
) -> tuple[float, float]:
    """The share that is sound by then, and its fall with `log_years`. Fills in `each` node's."""
    weight, so_far, per_year = nodes
    years, sound, fall = math.exp(log_years), 0.0, 0.0
    for node in range(len(weight)):
        more = years * per_year[node]
        score, slope = _score(knots, cubics, so_far[node] + more)
        each[node] = weight[node] * math.erfc(score * 0.5**0.5) / 2
        sound += each[node]
        density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
        fall += weight[node] * density * slope * more / (so_far[node] + more + 1e-300)
    return sound, fall


def log_life(
    knots: Floats, cubics: Floats, nodes: Nodes, share: float, bounds: tuple[float, float]
) -> float:
    """When `share` has failed. Newton's method on the log odds, which are nearly straight in it."""
    (low, high), each, longest = bounds, np.empty_like(nodes.weight), math.inf
    guess = min(max(math.log(30), low), high)
    while high - low > _LAST_STEP**2:
        sound, fall = survivors(knots, cubics, nodes, guess, each)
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
