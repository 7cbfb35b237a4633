"""The settings of `detect`, and its two passes: fitting to a sample, and testing block by block."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ....base.errors import check_choice, check_range
from ....engine.sampling import patch_side
from ..base import MIN_DATES, Detection, Detector, Scene, Surroundings, require_fitted
from ..series import batches, valid_counts
from . import agreement, artefacts
from .decision import date_changes, shared_scores
from .normalisation import mean_brightness, normalised, orbit_numbers
from .recurrence import POOL_REACH, find_news, first_year, history_warnings
from .scan import confidence_of, score_threshold
from .scene_model import SceneModel
from .streaks import INTERFERENCE, find_streaks
from .training import learn
from .views import View, make_views, unframed, views_at, with_blend

DIRECTIONS = ("both", "rises", "falls")
RECURRING = ("keep", "ignore")
#: The training sample has up to this many patches squared, of this side in pixels. A judgement:
#: 14,000 pixels leave some 400 in the 3% tail that `training` measures.
PATCHES_ACROSS, PATCH_SIDE = 4, 32
#: From this many images on, each pixel says more about the noise, and fewer patches do. Both
#: numbers are judgements.
MANY_IMAGES, FEWER_PATCHES_ACROSS = 300, 3
#: The samples of one polarisation that each step takes at a time. Fewer suit the processor's cache,
#: and more lose less time in Python, where threads wait for each other. They never set the result.
NORMALISED_AT_ONCE, SCORED_AT_ONCE, DATED_AT_ONCE = 2**19, 2**20, 2**18


@dataclass(frozen=True)
class Detect(Detector):
    """Tests each pixel against what unchanged ground does in this scene, then dates its changes.

    Attributes:
        false_alarm: The share of unchanged pixels that may be flagged, between 0 and 1.
        min_step: Smaller steps are dropped, in dB.
        direction: Which steps are kept; one of DIRECTIONS.
        remove_common: Whether the dates' offsets are removed before testing.
        neighbours: Whether windows are tested as well as single pixels.
        recurring: With "ignore", changes that are no news at their place are set aside.
        learned: What `fit` learned, which holds for any value of the other settings: the record of
            the `SceneModel`, "polarisations", whether the user "marked" the unchanged ground, the
            dates in the first "year", and the "levels" of `artefacts`. A record without levels
            masks no artefacts.
    """

    id = "detect"
    title = "Detect changes"
    channels = 2
    extras: ClassVar[Mapping[str, str]] = {
        "CONFIDENCE": "Confidence of change",
        "SET_ASIDE": "Changes set aside",
    }

    false_alarm: float = 0.01
    min_step: float = 0.0
    direction: str = "both"
    remove_common: bool = True
    neighbours: bool = True
    recurring: str = "keep"
    learned: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        check_range("The false-alarm rate", self.false_alarm, 0, 1)
        check_range("The smallest step", self.min_step or None, 0)
        check_choice("direction", self.direction, DIRECTIONS)
        check_choice("way to treat recurring changes", self.recurring, RECURRING)

    @cached_property
    def model(self) -> SceneModel:
        """What `fit` learned, as read from the rounded record, so that a stored run repeats."""
        return SceneModel.from_record(require_fitted(self.learned))

    @property
    def margin(self) -> int:
        """How far it looks to test a pixel, to mask and to settle news; 0 without `neighbours`."""
        further = artefacts.MARGIN + self.sets_aside * agreement.MARGIN
        return self._frame + self.neighbours * further

    @property
    def sets_aside(self) -> bool:
        """Whether recurring changes are ignored."""
        return self.recurring == "ignore"

    @property
    def _frame(self) -> int:
        return max(self._spacing, self.neighbours * self.sets_aside * POOL_REACH)

    @property
    def _spacing(self) -> int:
        return self.neighbours * (self.learned["reach"] if self.learned else 1)

    def fit(self, scene: Scene) -> Detect:
        """Learn the model from a sample of `scene`, and warn through its run of what is unusual."""
        for warning in history_warnings(scene.dates) if self.sets_aside else ():
            scene.run.warn(warning)
        if self.learned and "year" in self.learned:
            return self
        year = {"year": first_year(scene.dates)}
        if self.learned:  # version 0.1 did not store it
            return replace(self, learned={**self.learned, **year})
        images = len(scene.dates) * len(scene.polarisations)
        across = PATCHES_ACROSS if images < MANY_IMAGES else FEWER_PATCHES_ACROSS
        side = patch_side(images, across, PATCH_SIDE)
        if scene.stable:
            db, stable = scene.stable(across, side)
        else:
            db, stable = scene.patches(across, side), None
        levels = artefacts.Levels.of(db, scene.polarisations)
        db = artefacts.masked(db, artefacts.too_low(db, levels, self.neighbours))
        orbits = orbit_numbers(scene.orbits, db[0].reshape(len(scene.dates), -1))
        marked = stable is not None
        has_frame = marked or min(db.shape[-2:]) == side
        model = learn(db, stable, orbits, scene.run, has_frame)
        for warning in model.warnings(scene.dates, self.remove_common, marked):
            scene.run.warn(warning)
        about = {
            "polarisations": list(scene.polarisations),
            "marked": marked,
            "levels": asdict(levels),
        }
        return replace(self, learned={**about, **year, **model.to_record()})

    def detect(self, db: np.ndarray) -> Detection:
        """The steps and the confidence of `db`, which has the dates of the fitted scene."""
        return self.detect_block(db, None)

    def detect_block(self, db: np.ndarray, surroundings: Surroundings | None) -> Detection:
        """As `detect`. Streaks in `db` are followed into its `surroundings`, if it has any."""
        raw, low = db, self.too_low(db)
        db, masked = artefacts.masked(db, low), {kind: at.any(0) for kind, at in low.items()}
        found = self._test(db)
        if require_fitted(self.learned).get("levels") and self.neighbours:
            streaks = find_streaks(raw, found.steps, self.model, surroundings)
            if streaks.any():
                self._test_without(streaks, db, found)
                db, masked[INTERFERENCE] = np.where(streaks, np.float32(np.nan), db), streaks
        steps, confidence, set_aside = found
        if set_aside is not None and self.neighbours:
            agreement.settle(steps, set_aside, confidence, self.false_alarm)
        count = np.zeros_like(confidence)
        self._keep_direction(steps)
        if set_aside is not None:
            self._keep_direction(set_aside)
            count[...] = (set_aside != 0).view(np.uint8).sum(0, np.uint16)
        dates = np.max([valid_counts(images) for images in db], 0)
        untested = dates < MIN_DATES
        if (~untested & (dates < len(steps))).any():
            steps[~np.isfinite(db).any(0)] = np.nan
        steps[:, untested] = confidence[untested] = count[untested] = np.nan
        return Detection(steps, {"CONFIDENCE": confidence, "SET_ASIDE": count}, masked, set_aside)

    def too_low(self, db: np.ndarray) -> dict[str, np.ndarray]:
        """The samples of `db` that are artefacts, as from `artefacts.too_low`."""
        levels = require_fitted(self.learned).get("levels")
        return artefacts.too_low(db, artefacts.Levels(**levels), self.neighbours) if levels else {}

    def normalise(self, db: np.ndarray) -> list[np.ndarray]:
        """Each polarisation of `db` (polarisations, dates, ...) as it is tested: dB around zero."""
        offsets = self.model.offsets * self.remove_common
        return [normalised(one, shared, self.model.orbits) for one, shared in zip(db, offsets)]

    def describe(self) -> dict[str, str]:
        """The settings, with a few facts about the model in place of all that was learned."""
        shown = Detector.describe(replace(self, learned=None))
        if self.learned:
            shown |= self.model.describe(self.learned["polarisations"], self.remove_common)
        return shown

    def warnings(self, dates: Sequence[date]) -> list[str]:
        """The warnings about a scene with these `dates` again, for the report."""
        marked = require_fitted(self.learned)["marked"]
        history = history_warnings(dates) if self.sets_aside else []
        return [*history, *self.model.warnings(dates, self.remove_common, marked)]

    def _keep_direction(self, steps: np.ndarray) -> None:
        if self.direction != "both":
            steps[steps < 0 if self.direction == "rises" else steps > 0] = 0

    def _test(self, db: np.ndarray) -> _Found:
        """Score all pixels of `db`, a few rows at a time, and then date those that are flagged."""
        channels, brightness = self._normalised(db)
        strips = []
        for rows in _strips(db, SCORED_AT_ONCE):
            framed = [images[:, rows.start : rows.stop + 2 * self._frame] for images in channels]
            views = make_views(framed, brightness[rows], self._spacing)
            strips.append(shared_scores(views, self.model, brightness[rows].size))
        scores = np.hstack(strips)
        shape, confidence = db.shape[1:], confidence_of(scores.max(0)).astype(np.float32)
        set_aside = np.zeros(shape, np.float32) if self.sets_aside else None
        found = _Found(np.zeros(shape, np.float32), confidence.reshape(shape[1:]), set_aside)
        flagged = np.flatnonzero(scores.max(0) >= score_threshold(self.false_alarm))
        # Each view's pixels are dated apart, so a batch of one view makes for long arrays.
        flagged = flagged[np.argsort(scores[:, flagged].argmax(0), kind="stable")]
        for pixels in map(np.sort, batches(flagged, DATED_AT_ONCE // shape[0])):
            views = views_at(channels, brightness, self._spacing, pixels)
            found.put(*np.divmod(pixels, shape[2]), self._date(views, pixels, scores[:, pixels]))
        return found

    def _test_without(self, streaks: np.ndarray, db: np.ndarray, found: _Found) -> None:
        """Test the pixels on `streaks` again, each as if its dates had no image, into `found`."""
        frame = self._frame
        side, around = 2 * frame + 1, np.arange(-frame, frame + 1)
        at_once = SCORED_AT_ONCE // (len(streaks) * side**2)
        for places in batches(np.argwhere(streaks.any(0)), at_once):
            row, column = places.T
            # Each pixel's own square, all side by side: (..., side, pixels, side).
            rows, columns = (row + around[:, None])[..., None], column[:, None] + around
            squares = db[:, :, rows % db.shape[2], columns % db.shape[3]]
            inside = (rows >= 0) & (rows < db.shape[2]) & (columns >= 0) & (columns < db.shape[3])
            squares[:, ~inside | streaks[:, row, column][:, None, :, None]] = np.nan
            channels, brightness = self._normalised(squares.reshape(*db.shape[:2], side, -1))
            middles = side * (frame * len(row) + np.arange(len(row))) + frame
            views = views_at(channels, brightness, self._spacing, middles)
            scores = shared_scores(views, self.model, brightness.size)[:, middles]
            found.put(row, column, self._date(views, middles, scores))

    def _normalised(self, db: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The channels of `db` in a frame of missing neighbours, and its brightness."""
        model, frame = self.model, self._frame
        images = np.empty((*db.shape[:2], *(side + 2 * frame for side in db.shape[2:])), np.float32)
        for lines in (images, images.swapaxes(2, 3)):
            lines[:, :, :frame] = lines[:, :, lines.shape[2] - frame :] = np.nan
        brightness = np.empty(db.shape[2:], np.float32)
        for rows in _strips(db, NORMALISED_AT_ONCE):
            brightness[rows] = mean_brightness(db[0, :, rows])
            for image, values in zip(images, self.normalise(db[:, :, rows])):
                unframed(image, frame)[:, rows] = values
        return with_blend(list(images), model.blend), brightness

    def _date(self, views: Sequence[View], pixels: np.ndarray, scores: np.ndarray) -> _Found:
        """What is found at the flat indices `pixels`, given their `views` and `scores`."""
        threshold = score_threshold(self.false_alarm)
        steps, score = date_changes(views, self.model, pixels, scores, threshold, self.min_step)
        if not self.sets_aside:
            return _Found(steps, confidence_of(score), None)
        year = require_fitted(self.learned)["year"]
        news, novelty = find_news(steps != 0, pixels, views, year, threshold)
        score = np.where(score >= threshold, np.minimum(score, novelty), score)
        return _Found(np.where(news, steps, 0), confidence_of(score), np.where(news, 0, steps))


class _Found(NamedTuple):
    """What `Detect` finds in some pixels, which are the last one or two axes of each array."""

    steps: np.ndarray  # (dates, ...) in dB
    confidence: np.ndarray
    set_aside: np.ndarray | None  # like the steps; None unless recurring changes are ignored

    def put(self, rows: np.ndarray, columns: np.ndarray, part: _Found) -> None:
        """Overwrite the pixels at `rows` and `columns` with a `part` that has those alone."""
        for whole, values in zip(self, part):
            if whole is not None:
                whole[..., rows, columns] = values


def _strips(db: np.ndarray, samples: int) -> Iterator[slice]:
    """The rows of `db` (polarisations, dates, rows, columns), about so many `samples` at a time."""
    _, dates, height, width = db.shape
    for rows in batches(np.arange(height), samples // (dates * width)):
        yield slice(rows[0], rows[-1] + 1)
