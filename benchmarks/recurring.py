"""what detect reports with recurring change kept and ignored, on simulated and real ground"""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from ..core.base.decibels import to_db
from ..core.methods.detectors.detect import Detect
from ..core.methods.randomness import speckle
from ..core.methods.simulation.countryside import Kind
from ..core.stack.request import StackRequest
from ..core.workflows.simulate import REVISIT, Simulation
from . import cases
from .common import DATA, print_table

#: The scenes that are pooled. A scene has only about five patches of each kind of change. None of
#: these was looked at while the method was designed.
SEEDS = tuple(range(30, 38))
#: Where a fall is planted in the real sites, as shares of their dates.
PLANTED_AT = (0.35, 0.5, 0.65, 0.8)


def countryside(seed: int, size: int | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scene for `seed` and `size`: speckled dB, each pixel's `Kind`, and its onset or −1."""
    simulation = Simulation.of("countryside", size, seed=seed)
    scene, window = simulation.countryside, simulation.grid.window
    db = scene.backscatter(window)
    db += to_db(speckle(np.random.default_rng(seed), db.shape, simulation.looks))
    return db, scene.kinds(window), scene.onsets(window)


def rice(seed: int, side: int = 96) -> tuple[np.ndarray, np.ndarray]:
    """A year of paddies with three crops, a fifth of the scene being village, and new buildings.

    Each field is flooded every four months, 7 to 11 dB below its canopy, and grows back in two.

    Args:
        seed: Chooses the fields' calendars and the speckle.
        side: In pixels, a multiple of 12.

    Returns:
        dB (2, 31 dates, side, side), and each pixel's building date, or −1; −2 in the village.
    """
    generator, days = np.random.default_rng(seed), REVISIT.days * np.arange(31)
    db, onsets = np.zeros((2, len(days), side, side), np.float32), np.full((side, side), -1)
    start = generator.uniform(0, 120)
    for row, column in 12 * np.argwhere(np.ones((side // 12,) * 2)):
        crop, age = np.divmod((days + start + generator.normal(0, 15)) / 121, 1)
        under_water = generator.uniform(7, 11, 6)[crop.astype(int)] * (1 - 2 * age).clip(0)
        field = db[..., row : row + 12, column : column + 12]
        if column < side // 5:
            onsets[row : row + 12, column : column + 12] = -2
            continue
        field -= (under_water + generator.normal(0, 0.8, len(days)))[:, None, None]
        if generator.random() < 0.2:
            onset = onsets[row + 3 : row + 9, column + 3 : column + 9] = generator.integers(8, 25)
            field[:, onset:, 3:9, 3:9] = 8
    levels = np.array([-9, -15], np.float32)[:, None, None, None]
    return db + levels + to_db(speckle(generator, db.shape, 4.4)), onsets


def kept_and_ignored(db: np.ndarray, dates: Sequence[date] = ()) -> np.ndarray:
    """Boolean (2, dates, rows, columns): the changes in `db` with `keep`, and with `ignore`.

    The `dates` are 12 days apart if not given.
    """
    scene = cases.scene_in_memory(db)
    found = Detect(recurring="ignore").fit(replace(scene, dates=dates or scene.dates)).detect(db)
    news = np.abs(found.steps) > 0
    return np.array([news | (found.set_aside != 0), news])


def is_dated(changes: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """Boolean (..., rows, columns): whether `changes` (..., dates, ...) has one within a date."""
    near = np.abs(np.arange(changes.shape[-3])[:, None, None] - onsets) <= 1
    return (changes & near).any(-3)


def site_scores(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """At the middle pixel of each site in `folder` that is labelled unchanged, for both settings.

    Returns:
        Booleans: (sites, 2) whether it is flagged, and (sites, places, 2) whether a fall of 6 dB
        from each place of PLANTED_AT on is dated within one image.
    """
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        names = [row["file"] for row in csv.DictReader(file) if row["label"] == "noChange"]
    flagged, dated = [], []
    for name in names:
        stack, db = cases.real(StackRequest((str(folder / name),)))
        flagged.append(kept_and_ignored(db, stack.dates)[..., 1, 1].any(1))
        for at in (int(share * len(stack.dates)) for share in PLANTED_AT):
            planted = db.copy()
            planted[:, at:] -= 6
            dated.append(kept_and_ignored(planted, stack.dates)[:, at - 1 : at + 2, 1, 1].any(1))
    return np.array(flagged), np.reshape(dated, (len(names), len(PLANTED_AT), 2))


def rows() -> Iterator[tuple[str, np.ndarray]]:
    """Each case's name, and its shares with `keep` and with `ignore`."""
    flagged, dated, kinds = [], [], []
    for seed in SEEDS:
        db, kind, onsets = countryside(seed)
        changes = kept_and_ignored(db)
        flagged.append(changes.any(1))
        dated.append(is_dated(changes, onsets))
        kinds.append(kind)
    kind, (any_date, right_date) = np.hstack(kinds), map(np.dstack, (flagged, dated))
    yield (
        "Countryside, all unchanged ground: flagged",
        any_date[:, kind < Kind.NEW_BUILDING].mean(1),
    )
    for one in Kind:
        shown, verb = (any_date, "flagged") if one < Kind.NEW_BUILDING else (right_date, "dated")
        yield f"Countryside, {one.label}: {verb}", shown[:, kind == one].mean(1)
    scenes = [rice(seed) for seed in SEEDS]
    changes = np.concatenate([kept_and_ignored(db) for db, _ in scenes], -1)
    onsets = np.hstack([onsets for _, onsets in scenes])
    yield "Rice: flagged", changes.any(1)[:, onsets == -1].mean(1)
    yield "Rice, new buildings: dated", is_dated(changes, onsets)[:, onsets >= 0].mean(1)
    if not DATA.is_dir():
        return
    sites, planted = site_scores(DATA / "opera-sites")
    yield f"{len(sites)} real unchanged sites: flagged", sites.mean(0)
    yield "A fall of 6 dB planted in them: dated", planted.mean((0, 1))
    forest = [
        cases.forest_scores(Detect(recurring=choice), DATA / "myanmar-forest", ["VV", "VH"])
        for choice in ("keep", "ignore")
    ]
    yield from zip(("Disturbed forest: dated", "Undisturbed forest: flagged"), np.transpose(forest))


def main() -> None:
    """Print the table."""
    print_table(
        ("Case (%)", "`keep`", "`ignore`"),
        ((name, *(f"{100 * share:.1f}" for share in shares)) for name, shares in rows()),
    )
