"""From the views of a pixel to its confidence, and to the dates and sizes of its steps.

A pixel's score is the best of its views, each of which has a share of the false alarms. A pixel
that reaches the threshold is segmented in that view. Its steps are measured on its own normalised
series, in the channel of that view.

*Starts* are boolean (dates, pixels), and mark the samples of a `Series` that begin a new level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....base.decibels import to_power
from ..partition import optimal_starts
from ..series import Series, pick, running_sums, steps_between
from .intervals import SIZE_RATIO, families
from .noise_model import JUMP_PER_SIGMA, NoiseModel
from .scan import NORMAL_TAIL, deviance, scan, score_views
from .scene_model import SceneModel
from .views import View, includes_middle

#: A pixel whose own series has this score is dated without its neighbours. A judgement: chance
#: gives it to two pixels in a billion.
SELF_EVIDENT_SCORE = 20.0
#: The smallest penalty for a change, as a log-likelihood ratio. A judgement: it keeps the penalty
#: positive at any false-alarm rate.
MIN_PENALTY = 1
#: How often the residuals are scanned for one more interval. A judgement.
MAX_RESCANS = 16
#: Longer events show in a single pixel if they matter. A judgement.
MAX_EVENT_DATES = 3


def shared_scores(views: Sequence[View], model: SceneModel, size: int) -> np.ndarray:
    """Test every pixel in each view, at that view's share of the false alarms.

    Args:
        views: From `make_views`, with or without windows.
        model: Of the scene.
        size: The pixels in an image without its frame.

    Returns:
        Float32 (views, size); −∞ where a view cannot test a pixel.
    """
    scores, per_channel = score_views(views, _noise_models(views, model), size), _per_channel(views)
    # Single pixels and windows each get half of their channel's false alarms.
    scores += np.log(model.alarm_shares / per_channel).repeat(per_channel)[:, None]
    return scores


def date_changes(
    views: Sequence[View],
    model: SceneModel,
    flagged: np.ndarray,
    scores: np.ndarray,
    threshold: float,
    min_step: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Date and measure the changes of pixels whose best score reaches the threshold.

    A window whose changes all belong to the neighbours loses its score, and the pixel's next best
    view is tried.

    Args:
        views: From `views_at`, for those pixels.
        model: Of the scene.
        flagged: (pixels,): their ascending flat indices.
        scores: (views, pixels), from `shared_scores`.
        threshold: An alarm's score.
        min_step: Smaller steps are dropped, in dB.

    Returns:
        Float32 steps (dates, pixels) in dB, zero where there are none, and the score (pixels,)
        that each is left with.
    """
    windows, noise_models = np.array([v.spacing > 0 for v in views]), _noise_models(views, model)
    evident = scores[~windows].max(0) >= max(SELF_EVIDENT_SCORE, threshold)
    scores = np.where(windows[:, None] & evident, -np.inf, scores)

    steps = np.zeros((len(model.orbits), len(flagged)), np.float32)
    waiting = np.flatnonzero(scores.max(0) >= threshold)
    while waiting.size:
        best, settled = scores[:, waiting].argmax(0), np.ones(waiting.size, bool)
        for number in np.unique(best):
            columns = waiting[best == number]
            view = views[number].subset(flagged[columns])
            segmenter = _Segmenter(view, noise_models[number], threshold)
            starts, window_steps = segmenter.starts(), np.zeros(view.values.shape, np.float32)
            if view.spacing:  # the view before a window's is that of its middle pixel
                alone = views[number - 1].subset(view.pixels)
                segmenter = _Segmenter(alone, noise_models[number - 1], threshold)
                window_steps = _drop_neighbours(starts, view, segmenter)
                settled[best == number] = kept = starts.any(0)
                scores[number, columns[~kept]] = -np.inf
                starts = segmenter.completed(starts, np.flatnonzero(kept))
            if windows[-1] and number < len(views) - 1:
                _add_events(starts, window_steps, view, views[-2:], noise_models[-2:], threshold)
            own = segmenter.series
            measured = own.unpack(_measure_steps(starts, own, window_steps, min_step))
            steps[:, columns] = np.where(np.isnan(measured), 0, measured)
        waiting = waiting[~settled & (scores[:, waiting].max(0) >= threshold)]
    return steps, scores.max(0)


def _per_channel(views: Sequence[View]) -> int:
    return 2 if views[-1].spacing else 1


def _noise_models(views: Sequence[View], model: SceneModel) -> Sequence[NoiseModel]:
    return model.noise_models if views[-1].spacing else model.noise_models[::2]


class _Segmenter:
    """Dates the changes in series that are known to hold some. `threshold` is an alarm's score."""

    def __init__(self, view: View, noise_model: NoiseModel, threshold: float) -> None:
        self.series, self.threshold = view.packed(), threshold
        # The date scale of each packed sample; adding the values carries their gaps over.
        self.scales = Series.pack(0 * view.values + noise_model.date_scales[:, None]).values.clip(1)
        self.noise = noise_model.prepare(view)[1]

    def starts(self) -> np.ndarray:
        """At least one change in each series.

        The optimal partition finds what stands out against the slowest drift. Short or faint
        intervals have thresholds of their own, and are left to `completed`.
        """
        series, noise = self.series, self.noise
        tested = families(len(series.values))
        tests = tested.penalties[0, series.lengths] + math.log(NORMAL_TAIL)
        penalty = self.threshold / noise.tail_factor + tests
        by_family = noise.inflation
        inflation = np.where(noise.restless, by_family[tested.steps], by_family.max(0))
        penalty = penalty.clip(MIN_PENALTY).astype(float) * inflation / noise.looks
        power = noise.power(self._damped())
        starts = optimal_starts(power, series.lengths, penalty, min_segment=1, gamma=True)
        return self.completed(starts, np.arange(starts.shape[1]))

    def completed(self, starts: np.ndarray, pixels: np.ndarray, longest: int = 0) -> np.ndarray:
        """Add to `starts`, in the columns `pixels`, any interval that is an alarm in the residuals.

        A series that has no start yet gets its best interval, alarm or not. With `longest`, only
        excursions of up to that many dates are added.
        """
        for _ in range(MAX_RESCANS if pixels.size else 0):
            series, noise = self.series.take(pixels), self.noise.take(pixels)
            known, scales = starts.take(pixels, 1), self.scales.take(pixels, 1)
            residuals = (series.values - _segment_means(series, known, scales**-2)) / scales
            found = scan(replace(series, values=residuals), noise, longest)
            again = np.flatnonzero((found.score >= self.threshold) | ~known.any(0))
            if not again.size:
                break
            pixels, lengths = pixels[again], series.lengths[again]
            for bound in _locate(noise.power(residuals)[:, again], lengths, found.family[again]):
                inside = (bound > 0) & (bound < lengths)
                starts[bound[inside], pixels[inside]] = True
        return starts

    def _damped(self) -> np.ndarray:
        """Noisy dates drawn towards the median of three dates, which leaves steps as they are."""
        values, rows = self.series.values, np.arange(len(self.scales))
        before, after = values[np.abs(rows - 1)], np.roll(values, -1, 0)
        after = np.where(rows[:, None] + 1 < self.series.lengths, after, before)
        median = values.clip(np.minimum(before, after), np.maximum(before, after))
        return median + (values - median) / self.scales


def _segment_means(series: Series, starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(dates, pixels): the weighted mean of each sample's segment."""
    edges = (starts | (np.arange(len(starts))[:, None] == series.lengths)).T.copy()
    edges[:, 0] = True
    first = np.flatnonzero(edges)
    sums, counts = (np.add.reduceat(a.T.ravel(), first) for a in (series.values * weights, weights))
    return (sums / counts).repeat(np.diff(first, append=edges.size)).reshape(edges.shape).T


def _locate(power: np.ndarray, lengths: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, ...]:
    """The beginning and end of the most unusual interval in or near each pixel's family."""
    tested = families(len(power))
    size, is_step = tested.sizes[family], family < tested.steps
    sums = running_sums(power)
    sums /= pick(sums, lengths) / lengths
    rows = np.arange(len(sums))[:, None]

    def best(begin: np.ndarray, end: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        allowed = allowed & (begin >= 0) & (begin < end) & (end <= lengths)
        inside = pick(sums, end.clip(0, len(power))) - pick(sums, begin.clip(0, len(power)))
        count, rest = (end - begin).clip(1), (lengths - end + begin).clip(1)
        deviances = deviance(count, inside / count, (lengths - inside) / rest, lengths)
        return np.where(allowed, deviances, -np.inf).argmax(0)

    def near(sizes: np.ndarray) -> np.ndarray:
        return (sizes * SIZE_RATIO >= size) & (sizes <= size * SIZE_RATIO) & (sizes < lengths)

    # A step is sought in its own family, from size to 2·size, and in those on either side.
    shorter = np.minimum(rows, lengths - rows)
    split = best(0 * size, rows, (shorter >= size // 2) & (shorter < 4 * size) & (shorter > 0))
    # An excursion is placed at its family's size, and then each end is moved in turn.
    begin = best(rows, rows + size, rows >= 0)
    end = best(begin, rows, near(rows - begin))
    begin = best(rows, end, near(end - rows))
    return np.where(is_step, 0, begin), np.where(is_step, split, end)


def _add_events(
    starts: np.ndarray,
    window_steps: np.ndarray,
    dated: View,
    views: Sequence[View],
    noise_models: Sequence[NoiseModel],
    threshold: float,
) -> None:
    """Add the brief events that only the least noisy view shows, with their steps in it.

    A flood of a date or two is within the speckle of one pixel or one polarisation. Without this,
    it would be missed in a field whose seasons are clearest there.

    Args:
        starts, window_steps: Those found so far. Both are changed in place.
        dated: The view in which they were found.
        views, noise_models: Of the last channel: its pixels, and its windows.
        threshold: An alarm's score.
    """
    # Starts count valid dates, so both views must have the same.
    window = views[1].subset(dated.pixels[starts.any(0)])
    columns = np.searchsorted(dated.pixels, window.pixels)
    columns = columns[(np.isnan(window.values) == np.isnan(dated.values[:, columns])).all(0)]
    if not columns.size:
        return
    window, more = window.subset(dated.pixels[columns]), starts.take(columns, 1)
    segmenter = _Segmenter(window, noise_models[1], threshold)
    segmenter.completed(more, np.arange(len(columns)), MAX_EVENT_DATES)
    if (has_more := (more != starts[:, columns]).any(0)).any():
        columns, more = columns[has_more], more.compress(has_more, 1)
        alone, window = (view.subset(dated.pixels[columns]) for view in views)
        steps = _drop_neighbours(more, window, _Segmenter(alone, noise_models[0], threshold))
        window_steps[:, columns] += steps * (more & ~starts[:, columns])
        starts[:, columns] |= more


def _drop_neighbours(starts: np.ndarray, window: View, alone: _Segmenter) -> np.ndarray:
    """Clear the window's `starts` that its middle pixel, `alone`, has no part in.

    Returns:
        (dates, pixels): the window's step in dB at each start.
    """
    dates, own, noise = len(starts), alone.series, alone.noise
    pixel, begin, at, end = _bounds(starts, own.lengths)
    edges = np.array([begin, at, end])
    if own.valid is not None:  # from the pixel's valid dates to all dates
        calendar = np.argsort(~own.valid, axis=0, kind="stable")
        edges = np.where(edges < own.lengths[pixel], calendar[edges % dates, pixel], dates)
    members = window.members()
    missing = np.isnan(members)
    members[missing] = 0
    sums = _sums_between(members, edges, pixel)
    counts = np.diff(edges, axis=0)[..., None] - _sums_between(missing, edges, pixel)
    seen = (counts > 0).all(0).T
    before, after = sums / counts.clip(1)
    member_steps = (after - before).T * seen
    mean = sum(member_steps) / seen.sum(0)

    tested = families(dates)
    shorter = np.minimum(at - begin, end - at)
    family = np.searchsorted(tested.sizes[: tested.steps], shorter, "right") - 1
    variance = noise.inflation[family, pixel] * (1 / (at - begin) + 1 / (end - at))
    error = np.sqrt(variance) * noise.jump[pixel] / JUMP_PER_SIGMA
    starts[at, pixel] = includes_middle((member_steps * np.sign(mean) / error).astype(np.float32))
    window_steps = np.zeros(starts.shape, np.float32)
    window_steps[at, pixel] = mean
    return window_steps


def _bounds(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each change: its pixel, and where the level before begins, changes and the next ends."""
    pixel, at = np.nonzero(starts.T)
    first, last = np.diff(pixel, prepend=-1) > 0, np.diff(pixel, append=len(lengths)) > 0
    return (
        pixel,
        np.where(first, 0, np.roll(at, 1)),
        at,
        np.where(last, lengths[pixel], np.roll(at, -1)),
    )


def _sums_between(values: np.ndarray, edges: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """(2, changes, 9): sums of (dates, 9, pixels) between the three edges of each change."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]), np.float32)
    if values.any():
        for date, row in enumerate(values):  # several times faster than cumsum
            np.add(sums[date], row, out=sums[date + 1])
    return np.diff(sums[edges, :, pixel], axis=0)


def _measure_steps(
    starts: np.ndarray, own: Series, window_steps: np.ndarray, min_step: float
) -> np.ndarray:
    """The pixel's own steps in dB, or the window's where noise gives them the other sign.

    Steps below `min_step` are dropped smallest first, since each alters those beside it.
    """
    power = to_power(own.values)
    while True:
        steps = steps_between(starts, power, own.lengths)
        steps = np.where(starts & (steps * window_steps < 0), window_steps, steps)
        sizes = np.where(starts, np.abs(steps), np.inf)
        small = np.flatnonzero(sizes.min(0) < min_step)
        if not small.size:
            return steps
        starts[sizes[:, small].argmin(0), small] = False
