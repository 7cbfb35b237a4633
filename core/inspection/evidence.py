"""The series and the changes at one place, their statistics, and exporting them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Callable

import numpy as np

from ..base.decibels import mean_level
from ..base.run import Run
from ..io.staging import staged
from ..io.tables import write_csv
from ..methods.changes import is_change
from .places import Place

#: The columns of an exported table. docs/inspect-a-pixel.md says what each holds.
HEADER = (
    *("layer", "place", "x", "y", "pixels", "date", "polarisation", "db", "p10_db", "p90_db"),
    *("detector", "level_db", "step_db", "changed_share"),
)
#: Of the exported values. A judgement: about as many digits as a float32 holds.
DECIMALS = 6
#: A level that comes within this many dB of another is named as its precedent. A judgement: about
#: the speckle that is left in the mean of five dates.
SIMILAR_DB = 1.0


@dataclass(frozen=True)
class Finding:
    """One detector's answer. Over an area, a step is the mean of the pixels that changed."""

    title: str  # of the detector, as the panel shows it
    polarisations: tuple[str, ...]  # those that were tested; empty if unknown
    steps: np.ndarray  # (dates,) dB; 0 for no change; NaN where untested
    shares: np.ndarray | None = None  # (dates,): of an area's tested pixels, those that changed
    set_aside: np.ndarray | None = None  # (dates,) dB: a pixel's steps ignored as recurring

    @property
    def changes(self) -> list[int]:
        """The indices of the dates with a change, in order."""
        return np.flatnonzero(is_change(self.steps)).tolist()

    @property
    def ignored(self) -> dict[int, float]:
        """The steps that were set aside, in dB, by the index of their date, in order."""
        steps = np.zeros(0) if self.set_aside is None else self.set_aside
        return {int(number): float(steps[number]) for number in np.flatnonzero(is_change(steps))}


@dataclass(frozen=True)
class Segment:
    """A stretch of a pixel's series from one change up to the next."""

    indices: np.ndarray  # of its tested dates, into `Evidence.dates`
    step: float  # dB at its start; NaN for the first
    levels: np.ndarray  # (polarisations,): the mean power, in dB
    deviations: np.ndarray  # (polarisations,): the standard deviation of the dB


@dataclass(frozen=True)
class Evidence:
    """The backscatter of a pixel or an area on every date, and what detectors found there."""

    place: Place  # the centre of the pixel, or the polygon
    outline: Place  # the corners of the pixel, or the polygon
    pixel: tuple[int, int] | None  # row and column; None for an area
    dates: tuple[date, ...]
    polarisations: tuple[str, ...]
    db: np.ndarray  # (polarisations, dates); of an area, the mean power; NaN where missing
    findings: tuple[Finding, ...] = ()  # the chosen detector's, then those to compare
    spread: np.ndarray | None = None  # (low and high, polarisations, dates) dB, of an area
    pixels: int = 1  # how many the place holds

    @property
    def changes(self) -> list[int]:
        """The indices of the dates on which the first finding has a change; none without one."""
        return self.findings[0].changes if self.findings else []

    def without_findings(self) -> Evidence:
        """The series alone, to be given to other detectors."""
        return replace(self, findings=())

    def segments(self, finding: Finding) -> list[Segment]:
        """The dates that `finding` tested, cut at each of its changes. An area has none."""
        tested = np.flatnonzero(~np.isnan(finding.steps))
        if self.pixel is None or not tested.size:
            return []
        parts = np.split(tested, np.searchsorted(tested, finding.changes))
        steps, db = finding.steps, self.db
        return [
            Segment(part, float(steps[part[0]]) or np.nan, *level_and_deviation(db[:, part]))
            for part in parts
            if part.size
        ]

    def phases(self) -> list[Segment]:
        """A site's series before its event, during it and, if it has ended, after it.

        Any other place has none, nor has a site without an image on both sides of its onset.
        """
        event = self.place.event
        if event is None:
            return []
        seen = np.flatnonzero(np.isfinite(self.db).any(0))
        cuts = [bisect_left(self.dates, day) for day in (event.onset, event.until) if day]
        parts = np.split(seen, np.searchsorted(seen, cuts))
        if not (parts[0].size and parts[1].size):
            return []
        return [
            Segment(part, step, *level_and_deviation(self.db[:, part]))
            for part, step in zip(parts, (np.nan, event.step_db, np.nan))
            if part.size
        ]

    def precedent(self, finding: Finding, number: int) -> int | None:
        """When else the pixel went as far as a step that was set aside took it.

        Args:
            finding: With steps that were set aside.
            number: The index of the date of one of them.

        Returns:
            The index of the first date of the latest earlier level, or else the next later one,
            that is as bright after a rise or as dark after a fall. None if there is none.
        """
        starts = sorted({0, *finding.changes, *finding.ignored})
        levels = np.array([mean_level(db) for db in np.split(self.db, starts[1:], 1)])
        own, sign = starts.index(number), np.sign(finding.ignored[number])
        # In the polarisation that moved most.
        moved = np.nan_to_num(sign * (levels[own] - levels[own - 1]), nan=-np.inf).argmax()
        reached = sign * (levels[:, moved] - levels[own, moved]) >= -SIMILAR_DB
        others = (*range(own - 2, -1, -1), *range(own + 2, len(starts)))
        return next((starts[other] for other in others if reached[other]), None)


def level_and_deviation(db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean power and the sample standard deviation of each series.

    Args:
        db: (series, dates) in dB, NaN where missing.

    Returns:
        Two arrays (series,) in dB. The first is NaN with no valid date, the second with under two.
    """
    valid = [row[np.isfinite(row)] for row in db]
    return mean_level(db), np.array([row.std(ddof=1) if row.size > 1 else np.nan for row in valid])


def save_staged(path: str, write: Callable[[Path], object]) -> None:
    """Have `write` fill a temporary file, which replaces the one at `path` only on success."""
    with staged({"OUTPUT": path}, (), Run()) as paths:
        write(paths["OUTPUT"])


def save_table(path: str, layer: str, places: Iterable[tuple[str, Evidence]]) -> None:
    """Write a CSV file with a row for each place, detector, polarisation and date.

    Args:
        path: The file to write or replace.
        layer: The name of the inspected layer, for the first column.
        places: The name and the evidence of each.
    """
    rows = [(layer, name, *row) for name, evidence in places for row in _rows(evidence)]
    save_staged(path, lambda target: write_csv(target, [HEADER, *rows]))


def _rows(evidence: Evidence) -> Iterator[tuple[object, ...]]:
    x, y = map(float, np.mean(evidence.place.points, 0))
    for finding in evidence.findings or (None,):
        # db, p10_db, p90_db, level_db, step_db and changed_share, each (polarisations, dates).
        columns = np.full((6, *evidence.db.shape), np.nan)
        columns[0] = evidence.db
        if evidence.spread is not None:
            columns[1:3] = evidence.spread
        if finding:
            for segment in evidence.segments(finding):
                columns[3][:, segment.indices] = segment.levels[:, None]
            columns[4] = finding.steps
            columns[5] = np.nan if finding.shares is None else finding.shares
        for polarisation, series in zip(evidence.polarisations, columns.transpose(1, 2, 0)):
            for day, values in zip(evidence.dates, series.round(DECIMALS).tolist()):
                title = finding.title if finding else ""
                yield (x, y, evidence.pixels, day, polarisation, *values[:3], title, *values[3:])
