"""Growing candidates into sites, by region competition (Zhu and Yuille 1996).

Once the dates of an event are known, each pixel is asked one question, and not one for each pair of
dates: is it nearer to the site's shift than to none? The answer is a log-likelihood ratio, its
*gain*. The site is the set of pixels with the most gain, less a cost for the length of its outline
(an Ising prior). Strong events thus keep every corner, and faint ones get a smooth edge. The event
is then fitted to the new pixels, and so on until they stay the same.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from ...base.dependencies import require
from ...base.run import checkpoint
from ...base.window import Window
from ..detectors.detect import Detect
from ..detectors.detect.noise_model import JUMP_PER_SIGMA
from ..detectors.detect.recurrence import news_score
from ..detectors.detect.scan import score_threshold
from ..detectors.detect.shifts import TINY
from ..detectors.detect.views import OUTLINE_COST
from ..outlines import runs_of
from .events import Event, Fit, Profile, contrast, fit_event, valid_mean
from .seeds import BACKING_REACH, BRIEF_IMAGES, DATED, Band, Calendar, candidates
from .stitching import JOIN_REACH, Piece

#: Holes of up to this many pixels are filled. A judgement: chance makes few larger ones.
PINHOLE_PIXELS = 9
#: Pixels around a site that are looked at, at least. A judgement.
SURROUNDINGS = 5
#: The most rounds of growing. The window can triple in each, so these span any tile.
MAX_ROUNDS = 8
#: Growing ends when a smaller share of the pixels joins or leaves. A judgement.
SETTLED_SHARE = 0.15
#: The first outline is drawn on gains that are smoothed until a shift is so many standard errors,
#: and then refined in so many sweeps of mean-field updates. Judgements.
SMOOTHED_Z, SWEEPS = 5, 6
#: Ground is unlike a site if it differed from it, before the event, by this multiple of the site's
#: own variance. It takes so many images to tell. Judgements.
UNLIKE_FACTOR, UNLIKE_IMAGES = 2, 8
#: The share of its pixels that a site needs as seeds, of those expected from its strength. A brief
#: event, which may be a shower, needs this share of all. Chosen on simulated countryside.
BACKED_SHARE = 0.2
#: A window of nine pixels has this multiple of a pixel's normal score, and half of the windows
#: with the second score have news. The second is a judgement.
WINDOW_GAIN, FOUND_Z = 3, 7
#: The side of the squares that are normalised when first needed. It sets no result.
CELL_SIDE = 16
#: A chance site is expected in so many pixels, divided by the false-alarm rate.
CHANCE_PIXELS = 10_000
#: The median absolute deviation of normal values, in standard deviations.
MAD_PER_SIGMA = 0.6745


@dataclass(frozen=True)
class Criteria:
    """What a site must be.

    Attributes:
        calendar: Of the images.
        false_alarm: The rate at which the seeds were found.
        must_be_new: Whether what is usual for its place is no site.
        spacing: Pixels from one independent sample of speckle to the next.
        min_pixels: Of the smallest site that is wanted.
    """

    calendar: Calendar
    false_alarm: float
    must_be_new: bool
    spacing: int
    min_pixels: float


class Patch(NamedTuple):
    """Some pixels of a tile.

    Attributes:
        window: Holds them all.
        mask: Boolean (rows, columns) of that window.
    """

    window: Window
    mask: np.ndarray

    @classmethod
    def tight(cls, window: Window, mask: np.ndarray) -> Patch:
        """The pixels of a `mask` on `window`, at least one, in the smallest window."""
        rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
        inner = Window.around(columns, rows)
        return cls(inner.moved(*window[:2]), mask[inner.slices])

    def on(self, window: Window) -> np.ndarray:
        """Its mask on another `window`, which must hold it."""
        mask = np.zeros(window[2:], bool)
        mask[self.window.within(window)] = self.mask
        return mask


@dataclass(frozen=True)
class Grown:
    """A site as one tile sees it.

    Attributes:
        window: Holds all of its pixels.
        event: Its dates and sign.
        steps: (polarisations,): its size in dB.
        score: −ln of the chance of such a site on unchanged ground.
    """

    window: Window
    event: Event
    steps: np.ndarray
    score: float


class Tile:
    """The images of a square of the scene, and the sites that are found in it.

    Args:
        db: (polarisations, dates, rows, columns), NaN where missing. It is overwritten.
        seeds: (bands, rows, columns), from `seeds_of`.
        detector: Which found those. Its artefacts are masked, and its offsets removed.
        criteria: For its sites.

    Attributes:
        labels: (rows, columns): the key in `sites` of each pixel, or 0.
        sites: Those found so far.
    """

    def __init__(
        self, db: np.ndarray, seeds: np.ndarray, detector: Detect, criteria: Criteria
    ) -> None:
        self._db, self._seeds, self._detector, self._criteria = db, seeds, detector, criteria
        for too_low in detector.too_low(db).values():
            db[too_low] = np.nan
        row, column = np.nonzero(seeds[Band.STREAK])
        db[:, seeds[Band.STREAK, row, column] - 1, row, column] = np.nan
        self._calendar, self._whole = criteria.calendar, Window(0, 0, *db.shape[2:])
        self._is_raw = np.ones(db.shape[2:], bool)
        self._ndimage = require("scipy.ndimage", "Finding sites")
        self._special = require("scipy.special", "Finding sites")
        self.labels = np.zeros(db.shape[2:], np.int32)
        self.sites: dict[int, Grown] = {}

    def find_sites(self) -> None:
        """Grow every candidate, the best backed first, and keep those that stand."""
        for band in DATED:
            onsets = self._seeds[band].copy()
            weights, smallest = self._seeds[Band.WEIGHT], self._criteria.min_pixels
            for row, column in candidates(onsets, weights, self._calendar, smallest).tolist():
                if onsets[row, column]:
                    checkpoint()
                    self._try(band, onsets, Window(row, column, 1, 1))
        for label in self.sites:
            self._fill_pinholes(label)

    def pieces(self, own: Window, corner: tuple[int, int]) -> list[Piece]:
        """The parts of the sites that lie in the window `own`. The rest is for the next tiles.

        Args:
            own: In the scene's rows and columns.
            corner: The row and the column in the scene at which this tile's images begin.
        """
        pieces, inner = [], own.moved(-corner[0], -corner[1])
        for label, site in self.sites.items():
            window = site.window.overlap(inner)
            if window is None or not (mask := self.labels[window.slices] == label).any():
                continue
            patch = self._patch(label)
            profile = self.profile(patch)
            fit = fit_event(profile, site.event, self._calendar)
            if window != site.window:
                profile = self.profile(Patch(window, mask))
            runs = runs_of(mask, window.moved(*corner))
            pieces.append(Piece(runs, profile, fit.event if fit else site.event, site.score))
        return pieces

    def profile(self, patch: Patch) -> Profile:
        """That of the pixels of `patch`."""
        return Profile.of(self._read(patch.window)[..., patch.mask])

    def _try(self, band: Band, onsets: np.ndarray, seed: Window) -> None:
        """Grow one candidate, and clear from `onsets` the seeds that it has dealt with."""
        onset, window = int(onsets[seed[:2]]), self._around(seed, BACKING_REACH)
        patch = Patch.tight(window, self._calendar.is_same(onsets[window.slices], onset))
        onsets[patch.window.slices][patch.mask] = 0
        sign = 0 if band == Band.UNSETTLED else 1 if onset > 0 else -1
        grown = self._grow(band, patch, Event(abs(onset), len(self._calendar.days), sign))
        if grown is None:
            return
        patch, site = grown
        there = onsets[patch.window.slices]
        there[patch.mask & (self._calendar.is_same(there, onset) | (not sign))] = 0
        if site.score < score_threshold(self._criteria.false_alarm):
            return
        if band == Band.LATER and self._displaces(patch):
            return
        self._claim(patch, site)

    def _grow(self, band: Band, patch: Patch, near: Event) -> tuple[Patch, Grown] | None:
        """The pixels that share the event of `patch`, which is `near` a given one."""
        margin = SURROUNDINGS
        for _ in range(MAX_ROUNDS):
            profile = self.profile(patch)
            if (fit := fit_event(profile, near, self._calendar)) is None:
                return None
            window = self._around(patch.window, margin)
            before = patch.on(window)
            gain, separation = self._gain(band, window, before, profile, fit.event)
            mask = self._joined(self._segment(gain, separation), before)
            if not mask.any():
                return None
            patch = Patch.tight(window, mask)
            if not self._is_backed(band, patch, fit.event, separation):
                return patch, Grown(patch.window, fit.event, profile.steps(fit.event), -inf)
            is_cut = self._around(patch.window, 1).overlap(window) != self._around(patch.window, 1)
            if not is_cut and (mask != before).sum() <= SETTLED_SHARE * mask.sum():
                break
            margin = max(SURROUNDINGS, max(patch.window[2:]) * is_cut)
        score = self._score(fit, gain, mask)
        return patch, Grown(patch.window, fit.event, profile.steps(fit.event), score)

    def _gain(
        self, band: Band, window: Window, mask: np.ndarray, profile: Profile, event: Event
    ) -> tuple[np.ndarray, float]:
        """Each pixel's log-likelihood ratio for the `event` that those in `mask` have.

        Returns:
            The gains (rows, columns), and the shift of a pixel in its standard errors.
        """
        db, dates = self._read(window), len(self._calendar.days)
        sigma = np.nan_to_num(valid_mean(profile.jumps[:, : max(event.onset, 4)], 1), nan=inf)
        sigma = np.maximum(sigma / JUMP_PER_SIGMA, sqrt(TINY))
        values = db if event.sign else np.abs(np.diff(db, axis=1, prepend=np.nan))
        reference, contrasts = event.reference(dates), contrast(values, event)
        # The matched filter across polarisations, in standard errors of speckle.
        errors = sigma * sqrt(1 / (event.until - event.onset) + 1 / len(reference))
        shifts = np.nan_to_num(valid_mean(contrasts[:, mask], 1)) / errors
        shift = max(float(np.linalg.norm(shifts)), TINY)
        z = np.tensordot(shifts / errors / shift, np.nan_to_num(contrasts), 1)
        is_seen = np.isfinite(contrasts).any(0)
        # Speckle that is alike from date to date, and uneven ground, widen the errors.
        if (others := z[is_seen & ~mask]).size and (others := others[others < shift / 2]).size:
            spread = max(1.0, float(np.median(np.abs(others - np.median(others)))) / MAD_PER_SIGMA)
            z, shift = z / spread, shift / spread
        is_seed = self._is_seed(band, window, event)
        # A pixel that has found the event by itself needs only half as much of it.
        gain = (z - np.where(is_seed, shift / 4, shift / 2)) * shift
        doubtful = ~is_seen | (self._unlike(db[:, : event.onset], mask, profile) & ~is_seed)
        gain[doubtful] = np.minimum(gain[doubtful], -OUTLINE_COST)
        labels, own = self.labels[window.slices], _template(event, profile.steps(event), dates)
        for label in np.unique(labels[labels > 0]).tolist():
            rival, held = self.sites[label], labels == label
            if rival.event.is_same(event, self._calendar) or not rival.event.sign:
                gain[held] = -inf  # they will be joined, if this stands by itself
            elif rival.event.sign == event.sign:  # two dates for one event
                theirs = _template(rival.event, rival.steps, dates)
                gain[held] = np.minimum(gain[held], _preference(db[..., held], own, theirs, sigma))
            else:
                gain[held & ~is_seed] = -inf
        return gain, shift

    def _is_seed(self, band: Band, window: Window, event: Event) -> np.ndarray:
        """Boolean (rows, columns): the pixels that have found `event` by themselves."""
        onset = event.onset * (event.sign or 1)
        return self._calendar.is_same(self._seeds[band][window.slices], onset)

    def _is_backed(self, band: Band, patch: Patch, event: Event, separation: float) -> bool:
        """Whether enough pixels are seeds, for an event that shifts each by so many errors.

        A few pixels of a field or a shower pass for news by chance, and would grow over all of it.
        """
        is_brief = event.until - event.onset <= BRIEF_IMAGES
        expected = self._special.ndtr(WINDOW_GAIN * separation - FOUND_Z)
        needed = BACKED_SHARE * (1 if is_brief else expected * abs(event.sign))
        return bool(self._is_seed(band, patch.window, event)[patch.mask].mean() >= needed)

    def _unlike(self, db: np.ndarray, mask: np.ndarray, profile: Profile) -> np.ndarray:
        """Boolean (rows, columns): where `db`, from before the event, is not that of the site.

        A field beside a clearing may happen to fall as much, but it never was forest.
        """
        if db.shape[1] < UNLIKE_IMAGES:
            return np.zeros(mask.shape, bool)
        residuals = db - profile.levels[:, : db.shape[1], None, None].astype(np.float32)
        variance = valid_mean(valid_mean(residuals**2, 1) - valid_mean(residuals, 1) ** 2, 0)
        return variance > UNLIKE_FACTOR * valid_mean(variance[mask], 0)

    def _segment(self, gain: np.ndarray, separation: float) -> np.ndarray:
        """Boolean (rows, columns): the pixels with the most `gain` for their outline."""
        # A Gaussian of width σ divides independent noise by 2σ√π.
        width = min(SMOOTHED_Z / (2 * sqrt(pi) * separation), SURROUNDINGS)
        limit = max(separation**2, 4 * OUTLINE_COST)
        smooth = self._ndimage.gaussian_filter(gain.clip(-limit, limit), width)
        belief = np.zeros(np.add(gain.shape, 2))
        belief[1:-1, 1:-1] = np.sign(smooth)
        for _ in range(SWEEPS):
            around = belief[:-2, 1:-1] + belief[2:, 1:-1] + belief[1:-1, :-2] + belief[1:-1, 2:]
            belief[1:-1, 1:-1] = np.tanh((gain + OUTLINE_COST * around) / 2)
        return belief[1:-1, 1:-1] > 0

    def _joined(self, mask: np.ndarray, before: np.ndarray) -> np.ndarray:
        """The connected part of `mask` that has most of the pixels of `before`."""
        wide = self._ndimage.maximum_filter(mask, JOIN_REACH, mode="constant")
        parts = self._ndimage.label(wide, np.ones((3, 3)))[0] * mask
        counts = np.bincount(parts[before & mask], minlength=2)
        return parts == counts.argmax() if counts.any() else np.zeros_like(mask)

    def _score(self, fit: Fit, gain: np.ndarray, mask: np.ndarray) -> float:
        """−ln of the chance of such a site. Any shape would have done, so its outline costs."""
        criteria, wide = self._criteria, np.pad(mask, 1)
        outline = (wide[1:] != wide[:-1]).sum() + (wide[:, 1:] != wide[:, :-1]).sum()
        evidence = (
            gain[mask].sum() / criteria.spacing**2 - OUTLINE_COST * outline / criteria.spacing
        )
        score = evidence - log(CHANCE_PIXELS * len(self._calendar.days))
        if criteria.must_be_new or not fit.event.sign:
            score = min(score, news_score(min(fit.significance, fit.novelty)))
        return float(score)

    def _displaces(self, patch: Patch) -> bool:
        """Whether `patch` would take most of another site."""
        labels, taken = np.unique(self.labels[patch.window.slices][patch.mask], return_counts=True)
        return any(
            2 * count > self._patch(label).mask.sum()
            for label, count in zip(labels.tolist(), taken)
            if label
        )

    def _claim(self, patch: Patch, site: Grown) -> None:
        """Give `patch` to `site`, and join it with the sites beside it that have the same event."""
        label, window = max(self.sites, default=0) + 1, self._around(patch.window, JOIN_REACH)
        labels, mask = self.labels[window.slices], patch.on(window)
        near = labels[self._ndimage.maximum_filter(mask, 2 * JOIN_REACH + 1, mode="constant")]
        others = np.unique(near[near > 0]).tolist()
        size, labels[mask] = mask.sum(), label
        for other in others:
            rival, rest = self.sites[other], self._patch(other)
            if rival.event.is_same(site.event, self._calendar):
                self.labels[rest.window.slices][rest.mask] = label
                whole = Window.enclosing((site.window, rival.window))
                larger = rival if rest.mask.sum() > size else site
                site = replace(larger, window=whole, score=max(site.score, rival.score))
                size += rest.mask.sum()
        self.sites[label] = site
        for other in others:
            if not self._patch(other).mask.any():
                del self.sites[other]

    def _fill_pinholes(self, label: int) -> None:
        window, mask = self._patch(label)
        holes = self._ndimage.label(~np.pad(mask, 1))[0]
        is_small = np.bincount(holes.ravel()) <= PINHOLE_PIXELS
        is_small[:2] = False  # the site, and what lies around it
        labels = self.labels[window.slices]
        labels[is_small[holes[1:-1, 1:-1]] & (labels == 0)] = label

    def _patch(self, label: int) -> Patch:
        window = self.sites[label].window
        return Patch(window, self.labels[window.slices] == label)

    def _around(self, window: Window, margin: int) -> Window:
        return window.grown(margin).overlap(self._whole) or window

    def _read(self, window: Window) -> np.ndarray:
        """Normalised dB (polarisations, dates, rows, columns). Most of a tile is never needed."""
        if self._is_raw[window.slices].any():
            cells = self._around(window.aligned((CELL_SIDE, CELL_SIDE)), 0)
            db, raw = self._db[cells.within(self._whole)], self._is_raw[cells.slices]
            db[..., raw] = self._detector.normalise(db[..., raw])
            raw[...] = False
        return self._db[window.within(self._whole)]


def _template(event: Event, steps: np.ndarray, dates: int) -> np.ndarray:
    """(polarisations, dates): the dB of an ideal `event` with these `steps`, around zero."""
    during = (np.arange(dates) >= event.onset) & (np.arange(dates) < event.until)
    return steps[:, None] * (during - during.mean())


def _preference(
    db: np.ndarray, own: np.ndarray, other: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """(pixels,): the log-likelihood ratio of template `own` over `other`, with noise of `sigma`."""
    residuals = np.nan_to_num(db - ((own + other) / 2)[..., None])
    return np.tensordot((own - other) / sigma[:, None] ** 2, residuals, 2)
