"""Joining the pieces of a site across the seams between tiles, which may come in any order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.window import Window
from ..outlines import merge_runs
from .events import Event, Profile, fit_event
from .seeds import Calendar

#: Pixels this far apart in rows and columns still belong to one site, as across a dyke or a track.
JOIN_REACH = 2


class Piece(NamedTuple):
    """A site, or its part in one tile.

    Attributes:
        runs: Its pixels, as in `outlines`, with the set number 0.
        profile: Their series.
        event: What they did.
        score: −ln of the chance of such a site on unchanged ground.
    """

    runs: np.ndarray
    profile: Profile
    event: Event
    score: float

    @property
    def window(self) -> Window:
        """The smallest that holds it."""
        return Window.around(self.runs[:, 2:] - (0, 1), self.runs[:, 1])

    @property
    def pixels(self) -> int:
        """How many it has."""
        return int((self.runs[:, 3] - self.runs[:, 2]).sum())


@dataclass(eq=False)
class _Unfinished:
    """The pieces of a site so far, and the tiles beside them that have not been seen."""

    pieces: list[Piece]
    awaited: set[Window]


class Seams:
    """Holds each site until all the tiles that it touches have been seen.

    Args:
        tiles: Those that will come: squares of a lattice, which are cut at the scene's edges.
        side: Of the lattice's squares, in pixels.
        calendar: Of the images.
    """

    def __init__(self, tiles: Collection[Window], side: int, calendar: Calendar) -> None:
        self._unseen = {tile[:2]: tile for tile in tiles}
        self._side, self._calendar = side, calendar
        self._waiting: dict[Window, list[Piece]] = defaultdict(list)  # by the tile awaited
        self._sites: dict[int, _Unfinished] = {}  # by the id of each piece

    def add(self, tile: Window, pieces: Sequence[Piece]) -> list[Piece]:
        """Take in the `pieces` of one `tile`, and return the sites that are now whole."""
        del self._unseen[tile[:2]]
        earlier = [(piece, piece.window) for piece in self._waiting.pop(tile, ())]
        for piece in pieces:
            reach = piece.window.grown(JOIN_REACH)
            touched = (square[:2] for square in reach.tiles((self._side, self._side)))
            awaited = {self._unseen[corner] for corner in touched if corner in self._unseen}
            self._sites[id(piece)] = _Unfinished([piece], awaited)
            for beside in awaited:
                self._waiting[beside].append(piece)
            for other, window in earlier:
                shared = reach.overlap(window)
                is_same = shared and piece.event.is_same(other.event, self._calendar)
                if shared and is_same and _touch(piece, other, shared):
                    self._join(piece, other)
        whole = []
        for piece in (*pieces, *(piece for piece, _ in earlier)):
            if site := self._sites.get(id(piece)):
                site.awaited.discard(tile)
                if not site.awaited:
                    whole.append(self._merged(site.pieces))
                    for part in site.pieces:
                        del self._sites[id(part)]
        return whole

    def _join(self, *pieces: Piece) -> None:
        small, large = sorted((self._sites[id(p)] for p in pieces), key=lambda s: len(s.pieces))
        if small is not large:
            large.pieces += small.pieces
            large.awaited |= small.awaited
            self._sites.update(dict.fromkeys(map(id, small.pieces), large))

    def _merged(self, parts: Iterable[Piece]) -> Piece:
        """One site, whose dates are fitted to all its pixels. The order of `parts` sets nothing."""
        largest, *others = pieces = sorted(parts, key=lambda p: (-p.pixels, p.runs[0].tolist()))
        if not others:
            return largest
        profile = Profile.total(piece.profile for piece in pieces)
        event = fit_event(profile, largest.event, self._calendar) or largest.event
        runs = merge_runs(np.concatenate([piece.runs for piece in pieces]))
        return Piece(runs, profile, event, max(p.score for p in pieces))


def _touch(piece: Piece, other: Piece, shared: Window) -> bool:
    """Whether `other` has a pixel in `shared` that is within JOIN_REACH of `piece`."""
    (_, row, start, end), (_, rows, starts, ends) = (
        _runs_in(piece, shared.grown(JOIN_REACH)).T[..., None],
        _runs_in(other, shared).T,
    )
    is_level = np.abs(row - rows) <= JOIN_REACH
    return bool((is_level & (start < ends + JOIN_REACH) & (starts < end + JOIN_REACH)).any())


def _runs_in(piece: Piece, window: Window) -> np.ndarray:
    (_, row, start, end), (rows, columns) = piece.runs.T, window.slices
    is_level = (row >= rows.start) & (row < rows.stop)
    return piece.runs[is_level & (end > columns.start) & (start < columns.stop)]
