"""Learning from a sample of the scene what its unchanged ground does.

Changes among the training pixels would pass for noise. Unless the user has marked unchanged ground,
`learn` therefore starts from the fifth of the sample that drifts least. It fits a model to those,
tests the whole sample with it, and fits again to the pixels that pass, until they stay the same.

Each estimate for a group of classes is shrunk towards that for the scene, and that towards pure
speckle, so that a small sample gives the plain model and not a noisy one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....base.decibels import DB_PER_NEPER
from ....base.run import Run
from ....engine.threads import in_threads
from ...neighbourhood import window_sum
from ..base import MIN_DATES
from ..series import Series, pick, running_sums
from .intervals import families
from .jumps import mean_jump
from .noise_classes import MIN_PIXELS, NoiseClasses
from .noise_model import GROUPS, NoiseModel, PixelNoise
from .normalisation import common_offsets, mean_brightness, normalised, sustained_range, valid_mean
from .scan import deviance, scan, score_threshold, score_views
from .scene_model import SceneModel
from .views import View, make_views, sum_of_nine, unframed, with_blend

#: With fewer pixels, one change could be mistaken for what the whole scene does. A judgement.
MIN_SCENE_PIXELS = 200
#: Training ends after so many rounds, or once no more than this share of the sample has joined or
#: left the training pixels. Judgements.
MAX_ROUNDS, CONVERGED_SHARE = 6, 0.02
#: Pixels flagged at the first rate are left out of the model. Only those flagged at the second are
#: left out of the measure of its tails, which would otherwise be cut short. Judgements.
SUSPECT_RATE, CERTAIN_RATE = 0.01, 0.001
#: Where the ground drifts, some pixels drift more than others, and the tails are longer. So
#: CERTAIN_RATE is raised to the power of the drift, up to this. A judgement.
MAX_DRIFT_POWER = 2
#: Pixels are left out too if most of those around them are flagged at this rate, since that is a
#: faint change. A judgement.
FAINT_RATE = 0.05
#: The share of the sample that is taken to be unchanged whatever it shows. A judgement: changes of
#: up to four fifths of a scene can be found.
MIN_TRAINING_SHARE = 0.2
#: For the first choice of training pixels: how often offsets and choice are refined in turn, and
#: the share of the steadiest windows that is kept for its own pixel's drift. Judgements.
CONCENTRATION_STEPS, STEADY_PIXEL_SHARE = 4, 0.7
#: The multiple of the median jump that steady ground may have in that first choice. A judgement.
MAX_STEADY_JUMP = 2
#: dB. Offsets with a larger sustained range are more like a flood than like weather. A judgement.
MAX_WEATHER_RANGE = 4.0

#: Neighbours are taken two pixels apart if that leaves less than this share of a window's noise,
#: as measured on so many dates. Judgements.
WIDER_SPACING_NOISE, SPACING_DATES = 0.9, 40
#: The shares of the false alarms that the channels get evenly, and by the changes that each shows
#: best; and the changes that each is granted beforehand, to steady a small count. Judgements.
EVEN_SHARE, EARNED_SHARE, PRIOR_WINS = 0.15, 0.85, 10

#: Overlapping windows that count as one independent sample. A judgement, between 1 and their 9.
WINDOW_OVERLAP = 4
#: A group with fewer independent pixels takes the whole scene's values, since they may all have
#: changed. A judgement.
MIN_GROUP_PIXELS = 50
#: An estimate within √SHRINKAGE errors of its parent's value takes that value. A judgement.
SHRINKAGE = 2
#: The error allowed to ln of a date's scale, times √pixels. A judgement: the standard error for
#: normal noise is 1.17, so only a date that is clearly noisier counts for less.
DATE_SCALE_ERROR = 3
#: Added to each date's median distance, in jumps, so that constant images have a logarithm.
MIN_DISTANCE = 0.01
#: The skewness of ln of a gamma variable with the standard deviation σ is close to
#: −σ / √(1 + SKEW_TERM·σ²). This value makes that exact at one look.
SKEW_TERM = 0.162
#: The skewness of ln of a gamma variable tends to this as the looks go to zero.
MIN_SKEW = -2
#: The smallest exponent of the power. A judgement: the law is by then close to log-normal.
MIN_EXPONENT = 0.1
#: Excursions measured per family and series for the inflation; steps get a third. A judgement.
POSITIONS = 12
#: The standard error of ln of the inflation, times √intervals: 2·√(π/2 − 1) for normal scores.
INFLATION_ERROR = 1.5
#: The smallest inflation, which keeps its logarithm finite on constant series. A judgement.
MIN_INFLATION = 0.1
#: The false-alarm rate at which the tails are measured, the fewest independent series that must be
#: expected beyond it, and the most by which scores may be raised. Judgements.
TAIL_RATE, MIN_TAIL_SERIES, MAX_TAIL_FACTOR = 0.03, 3, 1.15
#: The memory that fitting a view takes, in multiples of its series. A judgement.
FIT_COPIES = 10
#: Added to counts and moments, and to squared differences, so that none is a zero divisor.
TINY, TINY_SQUARE = 1e-9, 1e-12


def learn(
    db: np.ndarray, stable: np.ndarray | None, orbits: Sequence[int], run: Run, has_frame: bool
) -> SceneModel:
    """The model of a scene, from a sample of it.

    Args:
        db: (polarisations, dates, patches, rows, columns), NaN where missing. It may be empty.
        stable: Boolean (patches, rows, columns): the pixels known to be unchanged. None to search
            for them.
        orbits: A number for each date.
        run: For threads and cancelling.
        has_frame: Whether the patches are large enough for their outer pixels to serve only as
            neighbours.

    Returns:
        The model. Without `stable`, fewer than MIN_SCENE_PIXELS give only the noise classes.
    """
    if not db.size:
        db, has_frame = np.full((*db.shape[:2], 1, 1, 1), np.nan, np.float32), False
    blend, spacing = _blend(db), _spacing(db)
    if not has_frame:
        db = np.pad(db, [(0, 0)] * 3 + [(spacing, spacing)] * 2, constant_values=np.nan)
    inner = unframed(db, spacing)
    brightness = mean_brightness(inner[0])
    varies = np.fmax.reduce(inner, 1) > np.fmin.reduce(inner, 1)  # fill values do not
    usable = (varies & (np.isfinite(inner).sum(1) >= MIN_DATES)).any(0)
    searching = stable is None and usable.sum() >= MIN_SCENE_PIXELS
    if searching:
        training = _steadiest(inner, usable, orbits)
    else:
        training = usable & (False if stable is None else unframed(stable, spacing))
    unchanged = training  # with the doubtful pixels too, for measuring the tails

    for _ in range(MAX_ROUNDS):
        run.check()
        offsets = common_offsets(inner[..., training], orbits)
        channels = with_blend([normalised(*pair, orbits) for pair in zip(db, offsets)], blend)
        views = make_views(channels, brightness, spacing)
        fit = partial(_fit_noise, training=np.flatnonzero(training))
        threads = run.threads_for(FIT_COPIES * views[0].values.nbytes)
        noise_models = list(in_threads(fit, views, replace(run, progress=lambda _: None), threads))
        scores = score_views(views, noise_models, usable.size)
        if not searching:
            break
        previous, drift = training, max(model.drift for model in noise_models[::2])
        training, unchanged = (
            _unflagged(scores.reshape(-1, *usable.shape), usable, spacing, rate)
            for rate in (SUSPECT_RATE, CERTAIN_RATE ** min(MAX_DRIFT_POWER, drift))
        )
        if (training != previous).sum() <= CONVERGED_SHARE * usable.sum():
            break
    noise_models = [
        _fit_tails(model, view.subset(np.flatnonzero(unchanged)))
        for view, model in zip(views, noise_models)
    ]
    return SceneModel(
        list(orbits),
        offsets,
        blend,
        spacing,
        noise_models,
        _alarm_shares(scores),
        int(unchanged.sum()),
        int(usable.sum()),
    )


def _blend(db: np.ndarray) -> float:
    """The weight of the first polarisation, by the inverse of the noise variance."""
    if len(db) == 1:
        return 1
    variances = []
    for one in db:
        series = Series.pack(one.reshape(len(one), -1), MIN_DATES)
        jumps = mean_jump(series)[series.lengths > 0]
        variances.append(float(np.median(jumps)) ** 2 if jumps.size else 1)
    return round(variances[1] / sum(variances), 3)


def _spacing(db: np.ndarray) -> int:
    """2 where adjacent pixels share so much noise that those next but one are of more use."""
    jumps = np.diff(db[-1, :SPACING_DATES], axis=0)
    jumps -= valid_mean(jumps.reshape(len(jumps), -1).T)[:, None, None, None]
    jumps[np.isnan(jumps)] = 0
    near, far = unframed(sum_of_nine(jumps, 1), 1), sum_of_nine(jumps, 2)
    return 2 if np.abs(far).sum() < WIDER_SPACING_NOISE * np.abs(near).sum() else 1


def _alarm_shares(scores: np.ndarray) -> np.ndarray:
    """Each channel's share of the false alarms, from the sample's scores (views, pixels).

    Most goes to those that show the sample's changes best, so that a polarisation that adds
    nothing costs next to nothing.
    """
    channels = scores.reshape(len(scores) // 2, 2, scores.shape[1]).max(1)
    changed = channels[:, channels.max(0) > score_threshold(CERTAIN_RATE)]
    by_chance = 2 * CERTAIN_RATE * channels.shape[1]
    wins = (np.bincount(changed.argmax(0), minlength=len(channels)) - by_chance).clip(0)
    wins += PRIOR_WINS
    return EVEN_SHARE / len(wins) + EARNED_SHARE * wins / wins.sum()


def _steadiest(db: np.ndarray, usable: np.ndarray, orbits: Sequence[int]) -> np.ndarray:
    """A first choice of training pixels among the `usable`: those that drift least.

    The mean of a scene in which much has changed suits neither part of it, so offsets and choice
    are refined in turn (Rousseeuw's concentration steps), on windows, where faint changes show.
    If the offsets look like a flood and a part of the scene does not follow them, that part is
    taken as the unchanged one.
    """
    no_offsets = np.zeros(db.shape[:2], np.float32)
    own = np.array([normalised(*pair, orbits) for pair in zip(db, no_offsets)])
    valid = np.isfinite(own)
    means = window_sum(np.where(valid, own, 0), 3) / 9
    means = _at_pixels(np.where(valid, means, np.nan), usable)

    def concentrate(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for _ in range(CONCENTRATION_STEPS):
            drift = _drift(means, offsets)
            steady = drift <= np.quantile(drift, MIN_TRAINING_SHARE)
            offsets = common_offsets(means.compress(steady, -1), orbits)
        return steady, offsets

    steady, offsets = concentrate(common_offsets(means, orbits))
    if (span := sustained_range(offsets)) > MAX_WEATHER_RANGE:
        spared, their_offsets = concentrate(no_offsets)
        if sustained_range(their_offsets) < span / 2:
            steady, offsets = spared, their_offsets
    drift = _drift(_at_pixels(own, usable), offsets)  # windows hide lone changes
    training = usable.copy()
    training[usable] = steady & (drift <= np.quantile(drift[steady], STEADY_PIXEL_SHARE))
    return training


def _unflagged(scores: np.ndarray, usable: np.ndarray, spacing: int, rate: float) -> np.ndarray:
    """The `usable` pixels that are neither flagged at this rate nor amid faint changes.

    `scores` is (views, patches, rows, columns). The views share the rate as they will in the
    decision, so that a polarisation without changes lets none of the other's into the training.
    At least MIN_TRAINING_SHARE of the pixels stay.
    """
    side = 4 * spacing + 3  # takes in every window that overlaps the pixel's, and one pixel more
    faint = window_sum((scores > score_threshold(FAINT_RATE)).astype(np.int16), side)
    faint_share = faint / window_sum(usable.astype(np.int16), side).clip(1)
    shares = _alarm_shares(scores.reshape(len(scores), -1)).repeat(2) / 2
    thresholds = np.array([score_threshold(rate * share) for share in shares], np.float32)
    doubt = np.maximum(scores / thresholds[:, None, None, None], 2 * faint_share).max(0)
    return usable & (doubt <= max(1, np.quantile(doubt[usable], MIN_TRAINING_SHARE)))


def _at_pixels(db: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """(polarisations, dates, pixels) of patches, where `mask` (patches, rows, columns) is true."""
    return db.reshape(*db.shape[:2], -1).compress(mask.ravel(), -1)


def _drift(db: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each series' variance over that which its jump implies, up to a factor.

    No jump counts for much more than the median, or frequent events would look like steady noise.
    """
    residuals = db - offsets[..., None]
    residuals[np.isnan(residuals)] = 0
    jumps = np.array([mean_jump(Series.pack(one)) for one in residuals])
    jumps = np.minimum(jumps, MAX_STEADY_JUMP * np.median(jumps, 1, keepdims=True))
    return ((residuals**2).sum(1) / jumps**2).max(0)


def _fit_noise(view: View, training: np.ndarray) -> NoiseModel:
    """A model but for its tails, from the pixels with the flat indices `training`.

    The classes come from all pixels, since changes hardly affect them.
    """
    dates, overlap = len(view.values), _overlap(view)
    ones = np.ones((len(families(dates).sizes), GROUPS), np.float32)
    sample = view.subset(training)
    enough = len(sample.pixels) >= MIN_PIXELS
    scales = _date_scales(sample.values, overlap) if enough else np.ones(dates, np.float32)
    classes = NoiseClasses.fit(view.packed(scales), view.brightness, overlap)
    model = NoiseModel(classes, scales, ones[0], ones, ones[0])
    if enough and len((sample := _calm(model, sample)).pixels) >= MIN_PIXELS:
        model = replace(model, exponents=_exponents(model, sample))
        model = replace(model, inflation=_inflation(model, sample))
    return model


def _fit_tails(model: NoiseModel, sample: View) -> NoiseModel:
    """The model with tail factors that flag the share TAIL_RATE of `sample` at that rate."""
    if len(sample.pixels) < MIN_PIXELS or len((sample := _calm(model, sample)).pixels) < MIN_PIXELS:
        return model
    series, noise = model.prepare(sample)
    scores, expected = scan(series, noise).score, -math.log(TAIL_RATE)

    def estimate(values: np.ndarray, parent: float) -> float:
        beyond = TAIL_RATE * len(values) / _overlap(sample)
        if beyond < MIN_TAIL_SERIES:
            return parent
        return float(_shrunk(np.quantile(values, 1 - TAIL_RATE), parent, beyond**-0.5))

    scene = estimate(scores, expected)
    found = np.array([estimate(scores[noise.group == group], scene) for group in range(GROUPS)])
    factors = expected / found.clip(expected / MAX_TAIL_FACTOR).astype(np.float32)
    return replace(model, tail_factors=factors)


def _calm(model: NoiseModel, sample: View) -> View:
    """`sample` without restless land, whose changes would be learned as noise."""
    return sample.subset(sample.pixels[~model.prepare(sample)[1].restless])


def _date_scales(db: np.ndarray, overlap: float) -> np.ndarray:
    """From each date's median distance from the pixels' levels, in units of their own jumps."""
    counts = np.isfinite(db).sum(1).clip(1)
    distances = np.sort(np.abs(db) / mean_jump(Series.pack(db)))  # NaN goes last
    medians = np.nan_to_num(distances[np.arange(len(db)), counts // 2]) + MIN_DISTANCE
    logs = np.log(medians / np.median(medians[counts >= counts.max() / 2]))
    error = DATE_SCALE_ERROR * np.sqrt(overlap / counts)
    return np.exp(_shrunk(logs.clip(0), 0, error)).astype(np.float32)


def _exponents(model: NoiseModel, sample: View) -> np.ndarray:
    """For each group: the σ of the gamma law with its skewness in dB, over its own σ."""
    series, noise = model.prepare(sample)
    lengths, overlap = series.lengths, _overlap(sample)
    values = series.values - series.values.sum(0) / lengths.astype(np.float32)
    values *= series.filled / noise.jump
    squares = values * values
    second = squares.sum(0) / (lengths - 1)
    third = (squares * values).sum(0) * lengths / ((lengths - 1) * (lengths - 2))

    def estimate(group: np.ndarray, parent: np.ndarray | float) -> np.ndarray:
        count = np.bincount(group, minlength=GROUPS) + TINY
        jump, samples, variance, cumulant = (
            np.bincount(group, values, GROUPS) / count + TINY
            for values in (noise.jump, lengths, second, third)
        )
        skew = (cumulant / variance**1.5).clip(MIN_SKEW, 0)
        sigma = np.sqrt(variance) * jump / DB_PER_NEPER
        exponent = (-skew / np.sqrt(1 - SKEW_TERM * skew**2) / sigma).clip(MIN_EXPONENT, 1)
        # A normal sample's skewness has the standard error √(6/n); a skewed one's is larger.
        error = (1 - 2 * skew) * np.sqrt(6 * overlap / (count * samples)) / sigma
        return _shrunk(exponent, parent, error)

    scene = estimate(0 * noise.group, 1)[0]
    exponents = np.where(_large_groups(noise, overlap), estimate(noise.group, scene), scene)
    return exponents.astype(np.float32)


def _inflation(model: NoiseModel, sample: View) -> np.ndarray:
    """From the mean |z| of evenly placed intervals, which is √(2/π) without inflation."""
    series, noise = model.prepare(sample)
    tested, overlap = families(len(series.values)), _overlap(sample)
    sums = running_sums(noise.power(series.values))
    sums /= pick(sums, series.lengths) / series.lengths
    lengths, looks = series.lengths.astype(np.float32), noise.looks
    places = (np.arange(POSITIONS)[:, None] + 0.5) / POSITIONS
    totals, counts = np.zeros((2, len(tested.sizes), GROUPS))
    for family, min_size in enumerate(tested.sizes):
        if family < tested.steps:  # of several sizes, at either end in turn
            size = np.minimum((min_size * (1 + places[::3])).astype(int), series.lengths // 2)
            begin = (series.lengths - size) * (np.arange(len(size))[:, None] % 2)
            independent = 1 + (size[-1] < lengths / 4)
        else:
            size = np.minimum(min_size, series.lengths - 1)
            begin = (places * (series.lengths - size + 1)).astype(int)
            independent = np.minimum(POSITIONS, lengths / min_size)
        inside = pick(sums, begin + size) - pick(sums, begin)
        inside, outside, size = (
            values.astype(np.float32)
            for values in (inside / size, (lengths - inside) / (lengths - size), size)
        )
        # Bartlett's correction gives the likelihood ratio the mean of a χ².
        bartlett = 1 + (1 / size + 1 / (lengths - size) - 1 / lengths) / (6 * looks)
        z_squared = deviance(size, inside, outside, lengths).clip(0) * (looks / bartlett)
        weights = independent * np.isfinite(tested.penalties[family, series.lengths]) / overlap
        counts[family] = np.bincount(noise.group, weights, GROUPS) + TINY
        totals[family] = np.bincount(noise.group, weights * np.sqrt(z_squared).mean(0), GROUPS)

    def estimate(totals: np.ndarray, counts: np.ndarray, parent: np.ndarray | float) -> np.ndarray:
        logs = np.log(((totals / counts) ** 2 * (math.pi / 2)).clip(MIN_INFLATION))
        return _shrunk(logs, parent, INFLATION_ERROR / np.sqrt(counts))

    all_totals, all_counts = totals.sum(1, keepdims=True), counts.sum(1, keepdims=True)
    single_dates = estimate(all_totals[tested.steps], all_counts[tested.steps], 0)
    scene = estimate(all_totals, all_counts, single_dates)
    logs = np.where(_large_groups(noise, overlap), estimate(totals, counts, scene), scene)
    return np.exp(logs).astype(np.float32)


def _overlap(view: View) -> float:
    """How many of the view's series count as one independent sample."""
    return WINDOW_OVERLAP if view.spacing else 1


def _large_groups(noise: PixelNoise, overlap: float) -> np.ndarray:
    """Boolean (groups,): those with enough pixels for estimates of their own."""
    return np.bincount(noise.group, minlength=GROUPS) >= MIN_GROUP_PIXELS * overlap


def _shrunk(
    values: np.ndarray, parent: np.ndarray | float, error: np.ndarray | float
) -> np.ndarray:
    """The parent's value where the difference is within the error, and its own far beyond that."""
    excess = values - parent
    return parent + excess * (1 - SHRINKAGE * error**2 / (excess**2 + TINY_SQUARE)).clip(0)
