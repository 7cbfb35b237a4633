"""What the mean series of a site says: when its event began and ended, and whether it is news."""

from __future__ import annotations

from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from ..detectors.detect.recurrence import novelty
from ..detectors.detect.shifts import TINY, Intervals, Statistics, valid_jumps
from .seeds import Calendar
from .targets import LASTING_FALL, LASTING_RISE, TEMPORARY_FALL, TEMPORARY_RISE, UNSETTLED

#: A date counts for a site if it has this share of the pixels of its fullest date. A judgement.
MIN_SEEN_SHARE = 0.25
#: An unsettled place has varied for so many images, and its jumps have grown by this factor in
#: both halves of them. Judgements: real variation is then almost as large as the speckle.
UNSETTLED_IMAGES, UNSETTLED_FACTOR = 6, 1.3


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
        """Whether both go the same way, begin at about the same date, and share a date."""
        overlap = max(self.onset, other.onset) < min(self.until, other.until)
        return self.sign == other.sign and overlap and bool(calendar.is_same(self[0], other[0]))

    def reference(self, dates: int) -> np.ndarray:
        """The indices of the dates that show the old state.

        For a temporary event they are the nearest on both sides, since fields drift.
        """
        if self.until == dates:
            return np.arange(self.onset)
        near = max(self.until - self.onset, 3)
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
    def jumps(self) -> np.ndarray:
        """Likewise the mean jump of a pixel. The first date has none."""
        seen = self.seen & (self.seen.cumsum(1) > 1)
        return self.totals[2] / np.where(seen, self.totals[0], np.nan)

    def steps(self, event: Event) -> np.ndarray:
        """(polarisations,): the dB by which `event` differs from its reference; 0 if unseen.

        For a place that began to vary, that is the growth of its jumps.
        """
        return np.nan_to_num(contrast(self.levels if event.sign else self.jumps, event))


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


class Fit(NamedTuple):
    """An event, and two normal scores of it."""

    event: Event
    significance: float  # against the series' own variation
    novelty: float  # against the farthest that the place has gone at another time


def fit_event(profile: Profile, near: Event, calendar: Calendar) -> Fit | None:
    """The event that explains a site's series best, of those that begin like another.

    Args:
        profile: Of the site.
        near: Gives the sign, and roughly the onset.
        calendar: Of the series.

    Returns:
        None if the series shows no such event.
    """
    if not near.sign:
        return _fit_unsettled(profile, calendar)
    levels, seen = profile.levels, np.flatnonzero(profile.seen.any(0))
    series = np.vstack([levels, levels.mean(0)] if len(levels) > 1 else levels).T.astype(np.float32)
    dates, channels = series.shape
    onsets = seen[1:][calendar.is_same(seen[1:], near.onset)]
    begin, end = np.meshgrid(onsets, np.append(seen, dates))
    begin, end = begin[begin < end], end[begin < end]
    if not begin.size:
        return None
    sums = Statistics(series)
    tried = Intervals(
        np.arange(channels)[:, None] + 0 * begin, begin, end, np.full(len(end), dates)
    )
    z = sums.significance(tried)[0] * (sums.shift(tried) * near.sign > 0)
    if not z.any():
        return None
    # An end is one more date to choose, which costs as much as in the Bayesian criterion.
    merit = np.where(z > 0, z**2 - 2 * log(dates) * (end < dates), -np.inf)
    best = merit.max(0).argmax()
    event = Event(int(begin[best]), int(end[best]), near.sign)
    return Fit(event, *_scores(event, sums, calendar.year))


def _scores(event: Event, sums: Statistics, year: int) -> tuple[float, float]:
    """The significance and the novelty of an event, as `recurrence` tests those of a pixel."""
    (onset, until, _), (dates, channels) = event, sums.db.shape
    spans = [(onset, until, dates)]
    if until == dates and 2 * onset < dates:  # the shorter side is the one with precedents
        spans = [(0, onset, dates)]
    elif until < dates and onset >= year:
        spans.append((onset, until, until))
    channel = np.tile(np.arange(channels), len(spans))
    tested = Intervals(channel, *np.repeat(spans, channels, 0).T)
    strength, steady = sums.significance(tested)
    return float(strength.max()), float(novelty(sums.db[:, channel], tested, steady, year).max())


def _fit_unsettled(profile: Profile, calendar: Calendar) -> Fit | None:
    """The best lasting rise in the jumps, if it is large and outweighs any shift of the level."""
    jumps = valid_mean(profile.jumps, 0)
    seen, dates = np.flatnonzero(np.isfinite(jumps)), len(jumps)
    splits = np.arange(
        max(np.searchsorted(seen, calendar.quiet), 1), len(seen) - UNSETTLED_IMAGES + 1
    )
    if not splits.size:
        return None
    # Of logarithms, so that the calm before and the unrest after vary about alike.
    values = np.log(jumps[seen] + TINY)
    deficit = -np.cumsum(values - values.mean())[splits - 1]
    split = splits[np.argmax(deficit / np.sqrt(splits * (len(seen) - splits)))]
    before, after = jumps[seen[:split]], jumps[seen[split:]]
    usual, unrest = before.mean(), min(map(np.median, np.array_split(after, 2)))
    event = Event(int(seen[split]), dates, 0)
    if unrest < UNSETTLED_FACTOR * usual:
        return None
    if np.abs(profile.steps(event._replace(sign=1))).max() ** 2 > after.mean() ** 2 - usual**2:
        return None
    tested = Intervals(*np.array([[0], [split], [len(seen)], [len(seen)]]))
    z = float(Statistics(values[:, None].astype(np.float32)).significance(tested)[1][0])
    return Fit(event, z, z)
