"""Growing the candidates of one tile into sites that do not overlap.

An event is fitted to a candidate's pixels, the pixels that share it are chosen (`segmentation`),
and so on until they stay the same. If the result stands its tests, it claims its ground. A later
candidate can take a pixel from it only by explaining that pixel better.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import erfc, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from ...base.run import checkpoint
from ...base.window import Window
from ..detectors.detect import Detect
from ..detectors.detect.recurrence import news_score
from ..detectors.detect.scan import score_threshold
from ..neighbourhood import window_sum
from ..outlines import runs_of
from .events import Event, Profile, fit_event, news_z
from .seeds import BACKING_REACH, BRIEF_IMAGES, DATED, Band, Calendar, candidates
from .segmentation import evidence, gains, pinholes, preference, segment, strips
from .stitching import JOIN_REACH, Piece

#: Pixels around a site that are looked at, at least. A judgement.
SURROUNDINGS = 5
#: The most rounds of growing. The window can triple in each, so these span any tile.
MAX_ROUNDS = 8
#: Growing ends when a smaller share of the pixels joins or leaves. A judgement.
SETTLED_SHARE = 0.15
#: While a site grows, its onset stays within so many images of its seeds'. It could otherwise
#: drift to halfway between those of two neighbours, and join them.
DRIFT_IMAGES = 1
#: The share of its pixels that a site needs as seeds, of those expected from its strength. A brief
#: event, which may be a shower, needs this share of all. Chosen on simulated countryside.
BACKED_SHARE = 0.2
#: A window of nine pixels has this multiple of a pixel's normal score, and half of the windows
#: with the second score have news. The second is a judgement.
WINDOW_GAIN, FOUND_Z = 3, 7
#: Speckle may make as many sites in so many pixels as it makes false alarms in one. A judgement:
#: at the usual rate, one site in a million pixels.
CHANCE_PIXELS = 10_000
#: A site that is left with a smaller share of its ground is only a fringe of another. A judgement.
FRINGE_SHARE = 0.2
#: The side of the squares that are normalised when first needed. It sets no result.
CELL_SIDE = 16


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
        template: (polarisations, dates): what it does to a pixel, in dB.
        score: −ln of the chance of such a site on unchanged ground.
    """

    window: Window
    event: Event
    template: np.ndarray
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
            window, mask = self._patch(label)
            labels = self.labels[window.slices]
            labels[pinholes(mask) & (labels == 0)] = label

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
            profile = self._profile(patch)
            event = fit_event(profile, site.event, self._calendar) or site.event
            if window != site.window:
                profile = self._profile(Patch(window, mask))
            runs = runs_of(mask, window.moved(*corner))
            pieces.append(Piece(runs, profile, event, site.score))
        return pieces

    def _try(self, band: Band, onsets: np.ndarray, seed: Window) -> None:
        """Grow one candidate, and clear from `onsets` the seeds that it has dealt with."""
        window, is_same = self._around(seed, BACKING_REACH), self._calendar.is_same
        patch = Patch.tight(window, is_same(onsets[window.slices], onsets[seed[:2]]))
        onset = int(np.median(onsets[patch.window.slices][patch.mask]))
        onsets[patch.window.slices][patch.mask] = 0
        sign = 0 if band == Band.UNSETTLED else 1 if onset > 0 else -1
        grown = self._grow(band, patch, Event(abs(onset), len(self._calendar.days), sign))
        if grown is None:
            return
        patch, site = grown
        there = onsets[patch.window.slices]
        there[patch.mask & is_same(there, onset)] = 0
        if site.score >= score_threshold(self._criteria.false_alarm):
            self._claim(patch, site)

    def _grow(self, band: Band, patch: Patch, near: Event) -> tuple[Patch, Grown] | None:
        """The pixels that share the event of `patch`, which is `near` a given one."""
        margin = SURROUNDINGS
        for _ in range(MAX_ROUNDS):
            profile, window = self._profile(patch), self._around(patch.window, margin)
            if (fitted := fit_event(profile, near, self._calendar, DRIFT_IMAGES)) is None:
                return None
            event = fitted
            is_seed, before = self._is_seed(band, window, event), patch.on(window)
            gain, separation = gains(self._read(window), before, is_seed, profile, event)
            mask = segment(self._contested(gain, window, profile, event), separation, before)
            if not mask.any():
                return None
            patch, is_backed = (
                Patch.tight(window, mask),
                _is_backed(is_seed[mask], event, separation),
            )
            is_cut = self._around(patch.window, 1).overlap(window) != self._around(patch.window, 1)
            if not is_backed or (
                not is_cut and (mask != before).sum() <= SETTLED_SHARE * mask.sum()
            ):
                break
            margin = max(SURROUNDINGS, max(patch.window[2:]) * is_cut)
        score = self._score(patch, profile, event, separation) if is_backed else -inf
        return patch, Grown(patch.window, event, profile.template(event), score)

    def _contested(
        self, gain: np.ndarray, window: Window, profile: Profile, event: Event
    ) -> np.ndarray:
        """The `gain` in a `window`, lowered where another site has a better claim."""
        for label in _labels_in(self.labels[window.slices]):
            other = self.sites[label]
            shared = other.window.overlap(window) or window
            held, there = self.labels[shared.slices] == label, gain[shared.within(window)]
            if other.event.is_same(event, self._calendar) or not other.event.sign:
                there[held] = -inf  # the same event is joined, if this stands by itself
            elif other.event.is_rival(event):
                own, sigma = profile.template(event), profile.speckle(event)
                better = preference(self._read(shared), own, other.template, sigma)
                there[held] = np.minimum(there, better)[held]
        return gain

    def _score(self, patch: Patch, profile: Profile, event: Event, separation: float) -> float:
        """−ln of the chance of such a site: by speckle, or as a habit of its place."""
        criteria, tests = self._criteria, CHANCE_PIXELS * len(self._calendar.days)
        score = evidence(patch.mask, separation, criteria.spacing) - log(tests)
        if score > 0 and (criteria.must_be_new or not event.sign):
            return min(score, float(news_score(np.fmax(news_z(profile, event, self._calendar), 0))))
        return score

    def _claim(self, patch: Patch, site: Grown) -> None:
        """Give `patch` to `site`, and join it with the sites beside it that have the same event."""
        window = self._around(patch.window, JOIN_REACH)
        labels, mask = self.labels[window.slices], patch.on(window)
        others = {
            n: self._patch(n) for n in _labels_in(labels[window_sum(mask, 2 * JOIN_REACH + 1)])
        }
        for other, theirs in others.items():
            both, event = mask & (labels == other), self.sites[other].event
            if not (
                event.is_rival(site.event) or _takes(both.sum(), patch, site.event, theirs, event)
            ):
                mask &= ~both
        if (size := mask.sum()) < FRINGE_SHARE * patch.mask.sum():
            return
        label = max(self.sites, default=0) + 1
        labels[mask] = label
        for other, theirs in others.items():
            earlier, rest = self.sites[other], self._patch(other)
            if earlier.event.is_same(site.event, self._calendar):
                self.labels[rest.window.slices][rest.mask] = label
                whole = Window.enclosing((site.window, earlier.window))
                larger = earlier if rest.mask.sum() > size else site
                site = replace(larger, window=whole, score=max(site.score, earlier.score))
                size += rest.mask.sum()
                del self.sites[other]
            elif self._is_fringe(rest, theirs, earlier.event, site.event):
                self.labels[rest.window.slices][rest.mask] = 0
                del self.sites[other]
        self.sites[label] = site

    def _is_fringe(self, rest: Patch, whole: Patch, event: Event, winner: Event) -> bool:
        """Whether a site with `event` has lost too much of its `whole` ground to a `winner`.

        One that had grown over a larger rival keeps the `rest`, if that is mostly its own seeds.
        """
        is_own = self._is_seed(Band.FIRST, rest.window, event)[rest.mask]
        if event.is_rival(winner) and 2 * is_own.sum() > is_own.size:
            return False
        return bool(rest.mask.sum() < FRINGE_SHARE * whole.mask.sum())

    def _is_seed(self, band: Band, window: Window, event: Event) -> np.ndarray:
        """Boolean (rows, columns): the pixels that have found `event` by themselves."""
        onset = event.onset * event.sign or 1
        return self._calendar.is_same(self._seeds[band][window.slices], onset)

    def _profile(self, patch: Patch) -> Profile:
        parts = list(strips(self._read(patch.window)))
        masks = np.split(patch.mask, np.cumsum([part.shape[2] for part in parts[:-1]], dtype=int))
        return Profile.total(Profile.of(part[..., mask]) for part, mask in zip(parts, masks))

    def _patch(self, label: int) -> Patch:
        window = self.sites[label].window
        return Patch(window, self.labels[window.slices] == label)

    def _around(self, window: Window, margin: int) -> Window:
        return window.grown(margin).overlap(self._whole) or window

    def _read(self, window: Window) -> np.ndarray:
        """Normalised dB (polarisations, dates, rows, columns). Most of a tile is never needed."""
        cells = self._around(window.aligned((CELL_SIDE, CELL_SIDE)), 0)
        rows = cells.split((CELL_SIDE, self._whole.width))
        for row in (row for row in rows if self._is_raw[row.slices].any()):
            for _, _, start, end in runs_of(self._is_raw[row.slices][:1], row).tolist():
                db = self._db[:, :, row.slices[0], start:end]
                for one, values in zip(db, self._detector.normalise(db)):
                    one[...] = values
        self._is_raw[cells.slices] = False
        return self._db[window.within(self._whole)]


def _is_backed(is_seed: np.ndarray, event: Event, separation: float) -> bool:
    """Whether enough of a site's pixels are seeds, given the `separation` of its `event`.

    A few pixels of a field or a shower pass for news by chance, and would grow over all of it.
    """
    is_brief = event.until - event.onset <= BRIEF_IMAGES
    expected = erfc((FOUND_Z - WINDOW_GAIN * separation) / sqrt(2)) / 2 if event.sign else 0
    return bool(is_seed.mean() >= BACKED_SHARE * (1 if is_brief else expected))


def _takes(shared: int, patch: Patch, event: Event, other: Patch, other_event: Event) -> bool:
    """Whether `patch` gets the `shared` pixels, which had both its `event` and that of `other`.

    They go to the first event, unless the later site would lose most of its ground and the earlier
    would not, as with a house that is built where a flood has been.
    """
    is_later = event.onset >= other_event.onset
    earlier, later = (other, patch) if is_later else (patch, other)
    return is_later == bool(later.mask.sum() < 2 * shared <= earlier.mask.sum())


def _labels_in(labels: np.ndarray) -> list[int]:
    return list(map(int, np.unique(labels[labels > 0])))
