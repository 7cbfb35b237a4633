"""What the mean series of a site says: when its event began and ended, and whether it is news."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from ..detectors.detect.noise_model import JUMP_PER_SIGMA
from ..detectors.detect.recurrence import NEWS_Z, RANGE_MARGIN, novelty
from ..detectors.detect.shifts import MIN_OTHER_DATES, TINY, Intervals, Statistics, valid_jumps
from ..detectors.detect.views import with_blend
from .seeds import SAME_IMAGES, UNSETTLED_FACTOR, Calendar
from .targets import LASTING_FALL, LASTING_RISE, TEMPORARY_FALL, TEMPORARY_RISE, UNSETTLED

#: A date counts for a site if it has this share of the pixels of its fullest date. A judgement.
MIN_SEEN_SHARE = 0.25
#: An unsettled place has varied for so many images. In both halves of them, this quantile of its
#: jumps has grown by UNSETTLED_FACTOR. Judgements: a flood or two are not enough.
UNSETTLED_IMAGES, UNREST_QUANTILE = 8, 2 / 3
#: A temporary event is measured from the median of so many images before it, at least. A
#: judgement: a field drifts little in that time, and a gradual start takes under half of it.
RECENT_IMAGES = 7
#: A place is back to normal within this share of its step, or within so many standard deviations
#: of its earlier dates. Judgements.
NORMAL_SHARE, NORMAL_SIGMAS = 0.25, 2


class Event(NamedTuple):
    """A departure from the old state, on the dates with indices from `onset` to before `until`.

    Attributes:
        onset: At least 1.
        until: The number of dates while it lasts.
        sign: 1 for a rise, −1 for a fall, 0 for a place that began to vary.
    """

    onset: int
    until: int
    sign: int

    def kind(self, dates: int) -> str:
        """One of `targets.KINDS`, in a series of so many `dates`."""
        if not self.sign:
            return UNSETTLED
        if self.until == dates:
            return LASTING_RISE if self.sign > 0 else LASTING_FALL
        return TEMPORARY_RISE if self.sign > 0 else TEMPORARY_FALL

    def is_same(self, other: Event, calendar: Calendar) -> bool:
        """Whether they are rivals that begin at about the same date."""
        return self.is_rival(other) and bool(calendar.is_same(self.onset, other.onset))

    def is_rival(self, other: Event) -> bool:
        """Whether both go the same way and share a date, so that a pixel can have only one."""
        overlap = max(self.onset, other.onset) < min(self.until, other.until)
        return self.sign == other.sign and overlap

    def reference(self, dates: int) -> np.ndarray:
        """The indices of the dates that show the old state.

        For a temporary event they are the nearest on both sides, since fields drift.
        """
        if self.until == dates:
            return np.arange(self.onset)
        near = max(self.until - self.onset, MIN_OTHER_DATES)
        return np.r_[
            max(self.onset - near, 0) : self.onset, self.until : min(self.until + near, dates)
        ]


@dataclass(frozen=True)
class Profile:
    """Sums over the pixels of a site, date by date. Those of its pieces add up to the whole's.

    Attributes:
        totals: (3, polarisations, dates): the valid pixels, the sum of their normalised dB, and
            that of their absolute jumps from the valid date before.
    """

    totals: np.ndarray

    @classmethod
    def of(cls, db: np.ndarray) -> Profile:
        """From normalised `db` (polarisations, dates, pixels), NaN where missing."""
        valid, totals = np.isfinite(db), np.empty((3, *db.shape[:2]))
        totals[0], totals[1] = valid.sum(-1), np.where(valid, db, 0).sum(-1)
        totals[2] = [np.abs(valid_jumps(one)[:-1]).sum(-1) for one in db]
        return cls(totals)

    @classmethod
    def total(cls, parts: Iterable[Profile]) -> Profile:
        """That of the pixels of all `parts`, of which there is at least one."""
        return cls(np.sum([part.totals for part in parts], 0))

    @property
    def seen(self) -> np.ndarray:
        """Boolean (polarisations, dates): where enough of the site has data."""
        counts = self.totals[0]
        return (counts > 0) & (counts >= MIN_SEEN_SHARE * counts.max())

    @property
    def levels(self) -> np.ndarray:
        """(polarisations, dates): the mean in dB; NaN where it is not `seen`."""
        return self.totals[1] / np.where(self.seen, self.totals[0], np.nan)

    @property
    def channels(self) -> np.ndarray:
        """Float32 (dates, channels): the `levels` and, of two polarisations, their mean."""
        levels = self.levels.astype(np.float32)
        return np.column_stack(with_blend(list(levels), 0.5))

    @property
    def jumps(self) -> np.ndarray:
        """(polarisations, dates): likewise the mean jump of a pixel. The first date has none."""
        seen = self.seen & (self.seen.cumsum(1) > 1)
        return self.totals[2] / np.where(seen, self.totals[0], np.nan)

    def steps(self, event: Event) -> np.ndarray:
        """(polarisations,): the dB by which `event` differs from the dates before; 0 if unseen.

        For a place that began to vary, that is the growth of its jumps.
        """
        values = self.levels if event.sign else self.jumps
        during, before = valid_mean(values[:, slice(*event[:2])], 1), values[:, : event.onset]
        if event.until == values.shape[1]:
            return np.nan_to_num(during - valid_mean(before, 1))
        recent = max(event.until - event.onset, RECENT_IMAGES)
        return np.nan_to_num(during - [_median(_valid(one)[-recent:]) for one in before])

    def template(self, event: Event) -> np.ndarray:
        """(polarisations, dates): the dB of `event` without any noise, around zero."""
        during = np.zeros(self.totals.shape[2])
        during[event.onset : event.until] = 1
        return self.steps(event)[:, None] * (during - during.mean())

    def speckle(self, event: Event) -> np.ndarray:
        """(polarisations,): the standard deviation of a pixel in dB before `event`; ∞ if unseen.

        After an early onset it is that of all dates, whose median the event does not move.
        """
        jumps = self.jumps[:, : event.onset if event.onset > MIN_OTHER_DATES else None]
        usual = np.nan_to_num([_median(_valid(one)) for one in jumps], nan=np.inf)
        return np.maximum(usual / JUMP_PER_SIGMA, sqrt(TINY))

    def errors(self, event: Event) -> np.ndarray:
        """(polarisations,): the standard error of one pixel's `contrast`, in dB.

        Pixels that vary more since the onset, each in its own way, have shifts by chance.
        """
        usual = since = self.speckle(event)
        jumps = self.jumps[:, event.onset + 1 :][:, : max(event.until - event.onset, RECENT_IMAGES)]
        if event.sign and jumps.shape[1] >= RECENT_IMAGES:
            since = np.fmax(usual, [_median(_valid(one)) / JUMP_PER_SIGMA for one in jumps])
        others = event.reference(self.totals.shape[2])
        reference = (since if others[-1] > event.onset else usual) ** 2 / len(others)
        return np.sqrt(since**2 / (event.until - event.onset) + reference)

    def recovery(self, event: Event, channel: int) -> int:
        """The first date that is back to normal in a polarisation, or else the number of dates.

        That is the end of `event`, unless the place recovers slowly or only in part.
        """
        levels = self.levels[channel] * event.sign
        before = _valid(levels[: event.onset])
        if len(before) < MIN_OTHER_DATES:
            return event.until
        step = abs(self.steps(event)[channel])
        normal = before.mean() + max(NORMAL_SHARE * step, NORMAL_SIGMAS * before.std())
        return event.until + int(np.append(levels[event.until :] <= normal, True).argmax())


def contrast(values: np.ndarray, event: Event) -> np.ndarray:
    """The mean of `values` (polarisations, dates, ...) in `event`, less that of its reference."""
    during, usual = (
        values[:, event.onset : event.until],
        values[:, event.reference(values.shape[1])],
    )
    return valid_mean(during, 1) - valid_mean(usual, 1)


def valid_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the valid `values` along `axis`; NaN where there are none."""
    mean = values.sum(axis) / np.float32(values.shape[axis] or np.nan)
    if np.isnan(mean).any():
        valid = np.isfinite(values)
        counts = valid.sum(axis, np.float32)
        mean = np.where(valid, values, 0).sum(axis) / np.where(counts > 0, counts, np.nan)
    return mean


def fit_event(
    profile: Profile, near: Event, calendar: Calendar, reach: int = SAME_IMAGES
) -> Event | None:
    """The event that explains a site's series best, of those that begin like another.

    Args:
        profile: Of the site.
        near: Gives the sign, and roughly the onset.
        calendar: Of the series.
        reach: The most images by which the onset may differ. An unsettled place's is free.

    Returns:
        None if the series shows no such event.
    """
    if not near.sign:
        return _fit_unsettled(profile, calendar)
    seen = np.flatnonzero(profile.seen.any(0))
    onsets = seen[1:][np.abs(seen[1:] - near.onset) <= reach]
    onsets = onsets[calendar.is_same(onsets, near.onset)]
    series, ends = profile.channels, np.append(seen, len(calendar.days))
    event = _best_event(Statistics(series), onsets, ends, near.sign)
    if event is None or event.until == len(series):
        return event
    # Where its end overshoots by more than its own size, that is the onset of another event. This
    # one may have ended earlier.
    before, during, after = (valid_mean(part.ravel(), 0) for part in np.split(series, event[:2]))
    if (before - after) * event.sign > abs(during - before):
        sums = Statistics(series[: event.until])
        return _best_event(sums, onsets, ends[ends <= event.until], near.sign) or event
    return event


def news_z(profile: Profile, event: Event, calendar: Calendar) -> float:
    """The normal score of an event against all else that its place has done.

    It is the test that `recurrence` makes of a pixel, on a series that has far less speckle.

    Args:
        profile: Of the site.
        event: From `fit_event`.
        calendar: Of the series.
    """
    if not event.sign:
        before, unrest = _unrest(profile, event.onset)
        needed = before.max() - before.mean() + RANGE_MARGIN * np.ptp(before)
        return float(NEWS_Z * (unrest - before.mean()) / (needed + TINY))
    series = profile.channels
    sums = Statistics(series)
    if (z := _news_z(sums, event, calendar.year)) >= NEWS_Z:
        return z
    # Another lasting change, such as building on cleared land, is no precedent if it is news.
    others = np.flatnonzero(profile.seen.any(0))[1:]
    others = others[~calendar.is_same(others, event.onset)]
    other = _best_event(sums, others, np.array([len(series)]), 0)
    if other is None or _news_z(sums, other, calendar.year) < NEWS_Z:
        return z
    series[other.onset :] -= contrast(series.T, other)
    return max(z, _news_z(Statistics(series), event, calendar.year))


def _best_event(sums: Statistics, onsets: np.ndarray, ends: np.ndarray, sign: int) -> Event | None:
    """Of the events from one of `onsets` to one of `ends`, with `sign` or, for 0, with either."""
    dates, channels = sums.db.shape
    first, last = np.nonzero(onsets[:, None] < ends)
    begin, end = onsets[first], ends[last]
    tried = Intervals(np.arange(channels)[:, None], begin, end, np.full(len(end), dates))
    _, shift, weight = sums.levels(tried)
    is_allowed = shift * sign > 0 if sign else shift != 0
    if not is_allowed.any():
        return None
    # An end is one more date to choose, which costs as much as in the Bayesian criterion.
    abrupt = sums.significance(tried)[0] ** 2 - 2 * log(dates) * (end < dates)
    abrupt[~is_allowed] = -np.inf
    # That finds a flood in a field that drifts, but misses the end of a gradual recovery, which the
    # plain fit finds. The earlier end counts.
    unexplained = np.maximum(1 - weight * shift**2 / (sums.squares(tried) + TINY), TINY)
    merits = abrupt - dates * np.log(unexplained), abrupt
    choices = (divmod(int(merit.argmax()), len(end)) for merit in merits)
    channel, best = min(choices, key=lambda choice: end[choice[1]])
    return Event(int(begin[best]), int(end[best]), int(np.sign(shift[channel, best])))


def _news_z(sums: Statistics, event: Event, year: int) -> float:
    """The lower of the significance and the novelty, each in the channel that shows it best."""
    (onset, until, _), (dates, channels) = event, sums.db.shape
    spans = [(onset, until, dates)]
    if until == dates and 2 * onset < dates:  # the shorter side is the one with precedents
        spans = [(0, onset, dates)]
    elif until < dates and onset >= year:
        spans.append((onset, until, until))
    channel = np.tile(np.arange(channels), len(spans))
    tested = Intervals(channel, *np.repeat(spans, channels, 0).T)
    strength, steady = sums.significance(tested)
    return float(min(strength.max(), novelty(sums.db[:, channel], tested, steady, year).max()))


def _fit_unsettled(profile: Profile, calendar: Calendar) -> Event | None:
    """The best lasting rise in the jumps, if it is large and outweighs any shift of the level."""
    jumps = valid_mean(profile.jumps, 0)
    seen = np.flatnonzero(np.isfinite(jumps))
    first = max(int(np.searchsorted(seen, calendar.quiet)), MIN_OTHER_DATES)
    sizes, values = np.arange(first, len(seen) - UNSETTLED_IMAGES + 1), jumps[seen]
    if not sizes.size:
        return None
    # The likeliest split into two normal samples, each with its own mean and variance.
    cost = np.zeros(len(sizes))
    for part, size in ((values, sizes), (values[::-1], len(seen) - sizes)):
        mean, square = (np.cumsum(part**power)[size - 1] / size for power in (1, 2))
        cost += size * np.log(np.maximum(square - mean**2, TINY))
    split = sizes[cost.argmin()]
    event = Event(int(seen[split]), len(jumps), 0)
    before, unrest = _unrest(profile, event.onset)
    shift = np.abs(profile.steps(event._replace(sign=1))).max()
    is_large = unrest >= UNSETTLED_FACTOR * before.mean()
    return (
        event if is_large and shift**2 < values[split:].mean() ** 2 - before.mean() ** 2 else None
    )


def _unrest(profile: Profile, onset: int) -> tuple[np.ndarray, float]:
    """The valid jumps before `onset`, and a jump that is usual in both halves of those after it."""
    before, after = map(_valid, np.split(valid_mean(profile.jumps, 0), [onset]))
    halves = (np.sort(half) for half in np.array_split(after, 2))
    return before, min(half[int(UNREST_QUANTILE * (len(half) - 1))] for half in halves)


def _valid(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan
