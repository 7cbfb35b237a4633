"""The score of a series: how rarely unchanged ground has an interval as unusual as its best.

This is a scan statistic. Each family's extreme intervals are compared with the other dates by the
gamma likelihood ratio, which becomes a normal score z. The family that is most significant for its
number of tests wins. Its tail probability is averaged over the noise classes that the pixel may
belong to, and multiplied by that number.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....base.decibels import DB_PER_NEPER
from ....base.dependencies import compiled
from ..series import Series, at_least, batches, first_highest, in_lanes, pick
from .intervals import CRITICAL_Z_SQUARED, extreme_intervals, families
from .noise_classes import MIN_LOG
from .noise_model import NoiseModel, PixelNoise
from .views import View

#: Families overlap, so together they raise this share of the alarms that they would apart. A
#: judgement.
FAMILY_OVERLAP = 0.9
#: Near the threshold, both normal tails hold this times e^(−z²/2): Mills' ratio is close to
#: 1/√(z² + 2). It is held fixed, because the effective number of tests grows about as fast as z.
NORMAL_TAIL = math.sqrt(2 / math.pi / (CRITICAL_Z_SQUARED + 2))
#: Added to both statistics in the correction of z², which is 0/0 for an interval like the rest. A
#: judgement: small against CRITICAL_Z_SQUARED.
CORRECTION_FLOOR = 0.1
#: Where the probability is cut off at e^MIN_LOG, the score goes on rising by one for this much z²,
#: so that the strongest view still wins. A judgement.
Z_SQUARED_PER_SCORE = 50
#: Relative means are kept above this, so that their logarithm is finite.
MIN_MEAN = 1e-12
#: Scores are kept in this range, which avoids overflow. The confidence is 2e-24 and 1 at its ends.
SCORE_RANGE = -4, 40
#: Samples that NumPy searches at a time, which sets no result. Fewer would suit the processor's
#: cache, but threads would then wait for each other between its many calls.
SAMPLES_AT_ONCE = 200_000


@dataclass(frozen=True)
class Scan:
    """The most significant interval of each series."""

    score: np.ndarray  # (pixels,): −ln of the number of such alarms expected by chance
    family: np.ndarray  # (pixels,): the number of the interval's family


def score_threshold(rate: float) -> float:
    """The score that the share `rate` of unchanged series reach, their alarms being Poisson."""
    return -math.log(-math.log1p(-rate))


def confidence_of(score: np.ndarray) -> np.ndarray:
    """Float64, from 0 to 1: the chance that an unchanged series stays below this `score`."""
    return np.exp(-np.exp(-score.clip(*SCORE_RANGE).astype(np.float64)))


def score_views(views: Sequence[View], noise_models: Sequence[NoiseModel], size: int) -> np.ndarray:
    """Scan every view, each as if it were the only one.

    Args:
        views: Of the same images.
        noise_models: One for each view.
        size: The pixels in an image without its frame.

    Returns:
        Float32 scores (views, size); −∞ where a view cannot test a pixel.
    """
    scores = np.full((len(views), size), -np.inf, np.float32)
    for view, noise_model, row in zip(views, noise_models, scores):
        if view.pixels.size:
            row[view.pixels] = scan(*noise_model.prepare(view)).score
    return scores


def scan(series: Series, noise: PixelNoise, longest: int = 0) -> Scan:
    """Score `series` against their `noise`, both as from `NoiseModel.prepare`.

    With `longest`, only excursions of up to that many dates count.
    """
    tested = families(len(series.values))
    penalties = tested.penalties.astype(float)
    if longest:
        penalties[: tested.steps] = penalties[tested.sizes > longest] = np.inf
    family, z_squared = most_significant(series, noise, penalties)
    tail = noise.posterior.mean((z_squared * noise.jump**2).astype(float) / -2)
    beyond = np.maximum(z_squared + 2 * MIN_LOG, 0) / Z_SQUARED_PER_SCORE
    penalty = penalties[family, series.lengths].astype(np.float32)
    score = beyond - np.log(tail * (FAMILY_OVERLAP * NORMAL_TAIL)) - penalty
    return Scan(score * noise.tail_factor, family)


def most_significant(
    series: Series, noise: PixelNoise, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The family with the highest z²/2 less its penalty.

    Args:
        series, noise: As from `NoiseModel.prepare`.
        penalties: (families, dates + 1), as in `Families`.

    Returns:
        Its number (pixels,), and its z² as float32. Both are 0 if no family can be tested.
    """
    tested, precisions = families(len(series.values)), 1 / noise.model.inflation.astype(float)
    facts = np.array([series.lengths, noise.exponent / DB_PER_NEPER, noise.looks, noise.group])
    if kernels := compiled(".kernels", __package__):
        arrays = (in_lanes(array, kernels.LANES, False) for array in (series.values, facts))
        tables = precisions.T.copy(), penalties.T.copy(), tested.sizes
        found = kernels.most_significant(*arrays, *tables, tested.steps)[:, : facts.shape[1]]
        return found[0].astype(int), found[1].astype(np.float32)
    family, best = np.empty(facts.shape[1], int), np.empty(facts.shape[1], np.float32)
    for part in batches(np.arange(len(best)), SAMPLES_AT_ONCE // len(series.values)):
        lengths, looks = facts[0, part], facts[2, part] * precisions.take(noise.group[part], 1)
        power = noise.take(part).power(series.values[:, part[0] : part[-1] + 1].astype(float))
        size, inside, outside = extreme_intervals(power.astype(np.float32), series.lengths[part])
        with np.errstate(all="ignore"):
            # Barndorff-Nielsen's r* is normal far into both tails, even for one date at one look.
            ratio = deviance(size, inside, outside, lengths) * looks
            wald = (inside - outside) ** 2 * (size * (lengths - size)) * (looks / lengths)
            z_squared = ratio + np.log((wald + CORRECTION_FLOOR) / (ratio + CORRECTION_FLOOR))
        own = penalties.take(series.lengths[part], 1)
        z_squared = np.fmax(np.fmax(*z_squared), np.zeros(len(part)))
        z_squared[np.isinf(own)] = 0
        family[part] = first_highest(z_squared / 2 - own)
        best[part] = pick(z_squared, family[part])
    return family, best


def deviance(
    size: np.ndarray, inside: np.ndarray, outside: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Twice the gamma log-likelihood ratio, per look, of two levels against one.

    Args:
        size: The dates in the interval. All four arguments are broadcast.
        inside: Its mean power over that of the whole series.
        outside: The same for the other dates.
        lengths: The dates in the whole series.
    """
    inside, outside = np.log(at_least(inside, MIN_MEAN)), np.log(at_least(outside, MIN_MEAN))
    return -2 * (size * inside + (lengths - size) * outside)
