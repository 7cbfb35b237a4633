"""Radio interference: bright, straight streaks on a single date, longer than any ship.

A streak is either thin, or a band of any width that shows mostly in the cross-polarised image,
which no echo from the ground does. Only pixels in which a rise was found are examined, and the
surroundings of a block are read only for those that its own pixels cannot clear.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from ....base.run import checkpoint
from ....base.window import Window
from ..base import Surroundings
from ..series import CACHED_SAMPLES, batches, column_sums
from .scene_model import SceneModel
from .views import WINDOW, square

INTERFERENCE = "Radio interference"
#: A streak is bright along this many pieces in a row, of so many pixels, of which every second is
#: sampled. A judgement: the longest ship has 40 pixels of 10 m.
PIECES, PIECE_LENGTH, STRIDE = 4, 16, 2
PIECE_SAMPLES = PIECE_LENGTH // STRIDE
#: A piece needs this many valid samples: more than half.
MIN_SAMPLES = 5
#: dB over the dates before and after: for a piece, and for three pixels of a window. Judgements.
PIECE_RISE, PIXEL_RISE = 3.0, 2.5
#: In noisy images a piece must rise by this many jumps: nearly two standard errors.
PIECE_JUMPS = 0.8
#: Each piece has this share of the brightest one's rise, which the ends of a ship do not. A
#: judgement.
MIN_EVENNESS = 0.4
#: Directions tried in half a turn: enough to stay within a pixel of a thin streak.
DIRECTIONS = 96
#: A thin streak has ended this many pixels to either side. A judgement.
HALF_WIDTH = 12
#: One piece of it may be wide if all have this multiple of the smallest rise. A judgement.
STRONG_RISES = 1.2
#: A band's co-polarised rise in dB is less than this share of the cross-polarised: in its pieces,
#: and in the noisier window of each of its pixels. Judgements.
MAX_CO_SHARE, BAND_CO_SHARE = 0.5, 0.6
#: A pixel in a wide band is the corner of a square of this reach, in which the cross-polarised
#: rise exceeds the other by this share of the smallest rise. Judgements: wet fields rarely do.
CORNER, BAND_EXCESS = 2, 0.8
#: A pixel whose co-polarised rise is this many dB above its streak's holds a target of its own,
#: such as a ship. A judgement: speckle of one look gives it to one pixel in fifty.
TARGET_RISE = 10
#: The first look along a line is at this many pixels on either side, and as many beside it.
NEAR = 4
#: Pixels that are tried in all directions at a time, and the most on a date that take a short cut,
#: which allows so many dB for rounding. These set speed, never the result.
PIXELS_AT_ONCE, FEW_PIXELS, ROUNDING = 256, 16, 0.01
#: Dates whose surroundings are read at a time, each with its two neighbours. It bounds the memory.
DATES_AT_ONCE = 4
#: Pixels around a pixel that are looked at.
REACH = PIECES * PIECE_LENGTH + HALF_WIDTH


def find_streaks(
    db: np.ndarray, steps: np.ndarray, model: SceneModel, surroundings: Surroundings | None
) -> np.ndarray:
    """Which of the rises in a block are interference.

    Args:
        db: (polarisations, dates, rows, columns), NaN where missing.
        steps: (dates, rows, columns): the changes found in it, in dB.
        model: Of the scene, for its offsets and its noise.
        surroundings: Reads what lies around the block; None if nothing does.

    Returns:
        Boolean (dates, rows, columns).
    """
    offsets, classes = model.offsets, model.noise_models[2 * (len(db) - 1)].classes
    min_rise = max(PIECE_RISE, PIECE_JUMPS * classes.usual_jump)
    found = steps > 0
    found[0] = steps[1] < 0
    places = np.array(np.unravel_index(np.flatnonzero(found), found.shape))
    found[tuple(places)] = False
    block = _Images(db, offsets, np.arange(len(steps)), 0, np.inf if surroundings else np.nan)
    places = block.not_alone(block.standing_out(places), min_rise)
    # Each look clears most of what the one before has left, and reads more.
    for days in batches(np.unique(places[0]), DATES_AT_ONCE):
        some = places[:, np.isin(places[0], days)]
        if surroundings:
            some = block.wider(some, PIECE_LENGTH, surroundings).not_alone(some, min_rise)
        some = block.on_streaks(some, min_rise)
        if surroundings and some.size:
            some = block.wider(some, REACH, surroundings).on_streaks(some, min_rise)
        found[tuple(some)] = True
    return found


@dataclass(frozen=True)
class _Images:
    """Some dates of a block. *Places* are (3, places): a date, row and column of the block.

    The methods that take places return those that may still lie on a streak.
    """

    db: np.ndarray  # (polarisations, these dates, rows, columns)
    offsets: np.ndarray  # (polarisations, all dates)
    dates: np.ndarray  # the numbers of these dates, ascending
    margin: int  # the pixels around the block that `db` has
    beyond: float  # the rise outside `db`: NaN if the scene ends there, else ∞

    def wider(self, places: np.ndarray, margin: int, surroundings: Surroundings) -> _Images:
        """The dates that `places` need, with this `margin`."""
        dates = np.unique(self._triples(places[0]))
        return replace(self, db=surroundings(dates.tolist(), margin), dates=dates, margin=margin)

    def standing_out(self, places: np.ndarray) -> np.ndarray:
        """Those where three pixels of the window are bright on that date alone."""
        kept = np.zeros(places.shape[1], bool)
        for part in batches(np.arange(len(kept)), CACHED_SAMPLES // len(WINDOW)):
            (now, before, after), inside = self._cross(places[:, part], *WINDOW.T[..., None])
            kept[part] = ((now - np.maximum(before, after) > PIXEL_RISE) & inside).sum(0) >= 3
        return places[:, kept]

    def not_alone(self, places: np.ndarray, min_rise: float) -> np.ndarray:
        """A short cut for dates with few places: the first look of `_Lines`, for all at once."""
        kept = np.bincount(places[0])[places[0]] > FEW_PIXELS
        for part in batches(np.flatnonzero(~kept), PIXELS_AT_ONCE):
            pixel, line = part.repeat(2 * DIRECTIONS), np.tile(np.arange(2 * DIRECTIONS), len(part))
            for shifts in (_shifts()["near"], _shifts()["line"][..., PIECES - 1 : PIECES + 1]):
                shifts = shifts.reshape(*shifts.shape[:2], -1).take(line, 2)
                (now, before, after), inside = self._cross(places.take(pixel, 1), *shifts)
                rises = np.where(inside, now - (before + after) / 2, self.beyond)
                bright = np.nansum(rises, 0) > (min_rise - ROUNDING) * len(rises)
                pixel, line = pixel[bright], line[bright]
            kept[pixel] = True
        return places[:, kept]

    def on_streaks(self, places: np.ndarray, min_rise: float) -> np.ndarray:
        """The full test, date by date."""
        kept, known = np.zeros(places.shape[1], bool), Window(0, 0, *self.db.shape[2:])
        for day in np.unique(places[0]):
            dates, at = self._triples(day), places[1:, places[0] == day] + self.margin
            box = Window.around(at[1], at[0]).grown(REACH)
            shared = box.overlap(known) or box
            images = self.db[shared.within(known)][:, np.searchsorted(self.dates, dates)]
            images -= self.offsets[:, dates, None, None]
            rises = np.full((len(images), 2, *box[2:]), self.beyond, np.float32)
            rises[shared.within(box)] = images[:, :1] - images[:, 1:]
            # At either end of the series, a thin line may as well be a new road.
            lines = _Lines(rises, min_rise, may_be_thin=dates[1] != dates[2])
            kept[places[0] == day] = lines.on_streak(at - np.array(box[:2])[:, None])
        return places[:, kept]

    def _triples(self, day: np.ndarray) -> np.ndarray:
        """(3, ...): each date, the one before and the one after; at an end, its neighbour twice."""
        last = self.offsets.shape[1] - 1
        return np.array([day, np.abs(day - 1), last - np.abs(last - day - 1)])

    def _cross(
        self, places: np.ndarray, down: np.ndarray, right: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Cross-polarised dB so far from `places` on their `_triples`, and whether it is known."""
        _, _, height, width = self.db.shape
        rows, columns = places[1] + self.margin + down, places[2] + self.margin + right
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        pixels, images = (rows * width + columns) * inside, self.db[-1].reshape(-1)
        return [
            images.take(np.searchsorted(self.dates, days) * height * width + pixels)
            - self.offsets[-1, days]
            for days in self._triples(places[0])
        ], inside


class _Lines:
    """Straight lines through the pixels of one date.

    Args:
        rises: (polarisations, 2, rows, columns): dB over the date before and the date after; NaN
            where there is nothing, and ∞ where it is not known. What is not known clears no line.
        min_rise: dB by which each piece of a streak rises.
        may_be_thin: Whether thin streaks count, or only cross-polarised bands.
    """

    def __init__(self, rises: np.ndarray, min_rise: float, may_be_thin: bool) -> None:
        self.rises, self.may_be_thin = rises.reshape(len(rises), 2, -1), may_be_thin
        self.width, self.min_rise = rises.shape[-1], min_rise
        # For a quick look: over the mean of the two dates, and 0 where there is nothing.
        self.quick = (self.rises[:, 0] + self.rises[:, 1]) / 2
        self.quick[np.isnan(self.quick)] = 0
        self.shifts = {
            name: rows * self.width + columns for name, (rows, columns) in _shifts().items()
        }

    def on_streak(self, at: np.ndarray) -> np.ndarray:
        """Boolean (pixels,): whether the pixels `at` (2, pixels) lie on a streak, or still may."""
        places, found = at[0] * self.width + at[1], np.zeros(at.shape[1], bool)
        banded = self._banded(places)
        waiting, untried = np.flatnonzero(banded | self.may_be_thin), np.arange(DIRECTIONS)
        while waiting.size and untried.size:
            checkpoint()
            some, waiting = waiting[:PIXELS_AT_ONCE], waiting[PIXELS_AT_ONCE:]
            pixels, directions = self._streaks(places[some], banded[some], untried)
            found[some[pixels]] = True
            if pixels.size:  # the direction that suits most of these settles most of the others
                best = np.array([np.bincount(directions).argmax()])
                found[waiting[self._streaks(places[waiting], banded[waiting], best)[0]]] = True
                waiting, untried = waiting[~found[waiting]], untried[untried != best]
        return found

    def _banded(self, places: np.ndarray) -> np.ndarray:
        """Boolean (places,): whether the ground around each may lie in a cross-polarised band."""

        def means(at: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            flat = at + (shifts @ [self.width, 1])[:, None]
            return np.array([column_sums(one.take(flat)) for one in self.quick]) / len(shifts)

        window = means(places, WINDOW)
        banded = (len(window) > 1) & (window[0] <= BAND_CO_SHARE * window[-1])
        if self.may_be_thin and banded.any():  # then a band that is not wide is found as thin
            corners = (square(CORNER) + CORNER * np.array(to) for to in product((-1, 1), (-1, 1)))
            co, cross = np.stack([means(places[banded], shifts) for shifts in corners], 1)
            banded[banded] = (cross >= co + BAND_EXCESS * self.min_rise).any(0)
        return banded

    def _streaks(
        self, places: np.ndarray, banded: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the lines through `places` in these `directions`: which place, and which direction."""
        cross = self.quick[-1]
        near, aside = (self._means(name, directions, places) for name in ("near", "aside"))
        along = np.maximum(*near)
        aside[np.isinf(aside)] = -np.inf
        suits = banded | (self.may_be_thin & (np.maximum(*aside) < along / 2))
        # Every run of pieces has the two nearest on one side.
        side, direction, pixel = np.nonzero((near > self.min_rise) & suits)
        direction, shifts = directions[direction], self.shifts["line"].reshape(PIECE_SAMPLES, -1)
        for piece in (1, 0):
            parts = direction * (2 * PIECES) + np.where(side, PIECES + piece, PIECES - 1 - piece)
            sums = column_sums(cross.take(shifts.take(parts, 1) + places[pixel]))
            kept = np.flatnonzero(sums > self.min_rise * PIECE_SAMPLES)
            side, direction, pixel = side[kept], direction[kept], pixel[kept]
        pixel, direction = np.divmod(np.unique(pixel * DIRECTIONS + direction), DIRECTIONS)
        if not pixel.size:
            return pixel, direction

        rise = self._pieces(-1, "line", places[pixel], direction)
        runs = _even_runs(rise, self.min_rise)
        kept = runs.any(1)
        at, direction, rise, runs = places[pixel[kept]], direction[kept], rise[kept], runs[kept]
        # On fields wet with rain, speckle alone lifts some lines just past the smallest rise. So a
        # streak must also rise that much over its sides, or over the other polarisation.
        suits = np.zeros(len(at), bool)
        if self.may_be_thin:
            sides = (self._pieces(-1, name, at, direction) for name in ("left", "right"))
            beside = np.fmax(*(np.where(np.isinf(side), -np.inf, side) for side in sides))
            holds = beside < np.minimum(rise / 2, rise - self.min_rise)
            # A faint line gets no allowance, since the chord of a wet patch would pass with it.
            is_strong = _in_runs(rise).min(0) > STRONG_RISES * self.min_rise
            suits |= _mostly(runs & (is_strong | _in_runs(holds).all(0)), holds)
        if len(self.rises) > 1:
            co = self._pieces(0, "line", at, direction)
            limit = np.minimum(MAX_CO_SHARE * rise, rise - self.min_rise)
            suits |= _mostly(runs, np.isinf(rise) | (co < limit))
            usual = np.where(runs, _in_runs(co).min(0), 0).max(1).clip(0)
            suits &= ~(self.rises[0][:, at].min(0) > usual + TARGET_RISE)
        return pixel[kept][suits], direction[suits]

    def _means(self, name: str, directions: np.ndarray, places: np.ndarray) -> np.ndarray:
        """(2 sides, directions, places): the cross-polarised mean of a line's `quick` samples."""
        shifts = self.shifts[name][:, directions].swapaxes(1, 2)
        # Neighbouring directions share most of their samples.
        distinct, numbers = np.unique(shifts, return_inverse=True)
        samples = self.quick[-1].take(distinct[:, None] + places)
        return sum(samples.take(row, 0) for row in numbers.reshape(shifts.shape)) / len(shifts)

    def _pieces(self, number: int, name: str, at: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """(lines, 2·PIECES): the lesser of the two mean rises in the polarisation `number`."""
        values = self.rises[number].take(at[:, None] + self.shifts[name].take(direction, 1), 1)
        valid = ~np.isnan(values)
        if valid.all():
            return (values.sum(1) / PIECE_SAMPLES).min(0)
        counts, sums = valid.sum(1), np.where(valid, values, 0).sum(1)
        return np.where(counts >= MIN_SAMPLES, sums / np.float32(counts.clip(1)), np.nan).min(0)


@cache
def _shifts() -> dict[str, np.ndarray]:
    """Rows and columns from a pixel to its lines' samples: (2, samples, directions, parts)."""
    angles = np.arange(DIRECTIONS)[:, None] * np.pi / DIRECTIONS
    down, right, sides = np.sin(angles), np.cos(angles), np.array([-1, 1])
    length = PIECES * PIECE_LENGTH
    line = np.arange(STRIDE // 2 - length, length, STRIDE).reshape(2 * PIECES, 1, -1).T
    near = np.arange(1, NEAR + 1)[:, None, None]
    distances = {  # along the line, and beside it
        "near": (near * sides, 0),
        "aside": (near - NEAR // 2, HALF_WIDTH * sides),
        "line": (line, 0),
        "left": (line, -HALF_WIDTH),
        "right": (line, HALF_WIDTH),
    }
    return {
        name: np.rint([down * along + right * aside, right * along - down * aside]).astype(int)
        for name, (along, aside) in distances.items()
    }


def _in_runs(pieces: np.ndarray) -> np.ndarray:
    """(PIECES, lines, runs): every PIECES in a row of `pieces` (lines, 2·PIECES)."""
    return np.array([pieces[:, first : first + PIECES + 1] for first in range(PIECES)])


def _even_runs(rise: np.ndarray, min_rise: float) -> np.ndarray:
    """Boolean (lines, runs): where all pieces are bright, and about equally so."""
    highest = _in_runs(np.where(np.isinf(rise), 0, rise)).max(0)
    return _in_runs(rise).min(0) > np.maximum(min_rise, MIN_EVENNESS * highest)


def _mostly(runs: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """Boolean (lines,): whether in one of the `runs` at most one piece fails what `holds`."""
    return (runs & (_in_runs(holds).sum(0) >= PIECES - 1)).any(1)
