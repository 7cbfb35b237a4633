"""how well sites match simulated and real changes, and what they cost beside detect"""

from __future__ import annotations

import csv
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.base.run import Run
from ..core.io.vectors import Features
from ..core.methods.simulation.countryside import DISTRICT, Kind
from ..core.stack.opening import open_stack
from ..core.stack.request import StackRequest
from ..core.stack.stack import Stack
from ..core.workflows.simulate import Simulation, simulate
from ..core.workflows.sites.finding import Search, search_stack
from ..core.workflows.sites.layer import Site
from .common import DATA, print_table
from .tool import SIDE, Bench, measure

#: The scenes that are pooled. None of these was looked at while the method was designed.
SEEDS = tuple(range(40, 48))
#: What each kind of simulated change should be called.
EXPECTED = {
    Kind.NEW_BUILDING: "lasting rise",
    Kind.CLEARING: "lasting fall",
    Kind.FLOOD: "temporary fall",
    Kind.LANDFILL: "lasting rise",
}
#: A site is right if its onset is within so many images, and its area within this share.
ONSET_IMAGES, AREA_SHARE = 1, 0.3
#: A real site is dated if its onset is within so many days of the reference's.
REFERENCE_DAYS = 90
#: The runs take turns so many times, since a shared machine's speed drifts.
ROUNDS = 3
#: The side of a scene with as many pixels as a Sentinel-1 frame at 20 m, and its dates.
FRAME_SIDE, FRAME_DATES = 10_300, 12


class Found(NamedTuple):
    stack: Stack
    sites: list[Site]
    numbers: np.ndarray  # (rows, columns): the index of each pixel's site by its polygon, or −1


def sites_of(request: StackRequest, search: Search, run: Run | None = None) -> Found:
    """The sites that `search` finds in the images of `request`."""
    run = run or Run()
    stack = open_stack(request, run, channels=2)
    with tempfile.TemporaryDirectory() as scratch:
        sites = list(search_stack(stack, search, {}, Path(scratch), run).sites)
    shapes = Features("sites", [site.outline for site in sites], [{}] * len(sites))
    return Found(stack, sites, shapes.rasterise(stack.grid))


def countryside_scores(seed: int, size: int | None = None) -> tuple[list[tuple[Kind, bool]], int]:
    """For the countryside of `seed`: each change and whether it is right, and the other sites."""
    simulation = Simulation.of("countryside", size, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        simulate(simulation, outputs={"OUTPUT": f"{folder}/stack.tif"}, run=Run())
        stack, sites, numbers = sites_of(StackRequest((f"{folder}/stack.tif",)), Search())
    scene, window = simulation.countryside, simulation.grid.window
    kinds, onsets = scene.kinds(window), scene.onsets(window)
    patches, count = ndimage.label(onsets >= 0)
    changes, others = [], set(range(len(sites)))
    for patch in (patches == number + 1 for number in range(count)):
        kind, there = Kind(kinds[patch][0]), set(numbers[patch].tolist()) - {-1}
        others -= there
        is_right = len(there) == 1 and all(
            sites[n].kind == EXPECTED[kind]
            and abs(stack.dates.index(sites[n].onset) - onsets[patch][0]) <= ONSET_IMAGES
            and abs((numbers == n).sum() / patch.sum() - 1) <= AREA_SHARE
            for n in there
        )
        changes.append((kind, bool(is_right)))
    return changes, len(others)


def forest_scores(folder: Path) -> tuple[list[Site], float, float, float]:
    """The sites of forest loss in Myanmar, and the shares of the reference points under them.

    Returns:
        The sites; the disturbed points that they cover; those that they also date; and the
        undisturbed points that they cover.
    """
    stack, sites, numbers = sites_of(
        StackRequest(folder=str(folder / "scenes")), Search("forest loss")
    )
    covered: list[bool] = []
    dated: list[bool] = []
    mistaken: list[bool] = []
    with (folder / "reference_points.csv").open(encoding="utf-8") as file:
        for point in csv.DictReader(file):
            column, row = map(int, stack.grid.to_pixel(float(point["x"]), float(point["y"])))
            number = numbers[row, column]
            (covered if point["date"] else mistaken).append(number >= 0)
            if point["date"]:
                days = (sites[number].onset - date.fromisoformat(point["date"])).days
                dated.append(number >= 0 and abs(days) <= REFERENCE_DAYS)
    return sites, float(np.mean(covered)), float(np.mean(dated)), float(np.mean(mistaken))


def accuracy_rows() -> Iterator[tuple[str, str]]:
    scenes = [countryside_scores(seed) for seed in SEEDS]
    changes = Counter(change for changes, _ in scenes for change in changes)
    for name, kinds in {**{kind.label: [kind] for kind in EXPECTED}, "all": [*EXPECTED]}.items():
        right, wrong = (sum(changes[kind, way] for kind in kinds) for way in (True, False))
        yield f"Countryside, {name}: right", f"{right} of {right + wrong}"
    others = [count for _, count in scenes]
    yield "Countryside: other sites in a scene", f"{np.mean(others):.1f}, at most {max(others)}"
    if not DATA.is_dir():
        return
    sites, *shares = forest_scores(DATA / "myanmar-forest")
    yield "Myanmar: sites", f"{len(sites)}, {sum(site.hectares for site in sites):.0f} ha"
    names = ("disturbed points covered", "also dated", "undisturbed points covered")
    yield from ((f"Myanmar: {name}", f"{share:.1%}") for name, share in zip(names, shares))
    for name in ("opera-town", "opera-sea"):
        sites = sites_of(StackRequest(folder=str(DATA / name)), Search()).sites
        yield f"`{name}`, no known change: sites", str(len(sites))


def cost_row(
    bench: Bench, name: str, stack: Path, rounds: int = ROUNDS, **settings: str
) -> Sequence[object]:
    """Whole runs of both tools, each writing all that its dialog would."""
    out, images = bench.folder / "out", {"FOLDER" if stack.is_dir() else "INPUT": stack}
    outputs = {"SITES": out / "results" / "sites.gpkg", "RESULTS": out / "results"}
    command = bench.profile.command("sites", {**images, **settings, **outputs})
    more = {"CONFIDENCE": out / "confidence.tif", "REPORT": out / "report.html"}
    detect = partial(bench.cost, "detect", stack, 1, True, **settings, **more)
    costs = [
        (detect(), detect(RECURRING="ignore"), measure(command, bench.profile.environment))
        for _ in range(rounds)
    ]
    *others, own = (median(cost.seconds for cost in tool) for tool in zip(*costs))
    peak = max(cost.megabytes for *_, cost in costs)
    return name, f"{own:.0f}", *(f"{own / other:.2f}" for other in others), peak


def cost_rows(bench: Bench) -> Iterator[Sequence[object]]:
    bench.cost("detect", bench.plain(64), 1)  # compiles the kernels
    if DATA.is_dir():
        yield cost_row(bench, "Myanmar", DATA / "myanmar-forest" / "scenes")
    for scene, side in (("town", 1024), ("countryside", DISTRICT)):
        stack = bench.folder / f"{scene}.tif"
        simulate(Simulation.of(scene, side), outputs={"OUTPUT": str(stack)}, run=Run())
        yield cost_row(bench, f"Simulated {scene}, {side}²", stack)
    yield cost_row(bench, f"Unchanged, {SIDE}² × 100", bench.plain(SIDE))
    frame = bench.folder / "frame.tif"
    simulate(
        Simulation.of("town", FRAME_SIDE, FRAME_DATES), outputs={"OUTPUT": str(frame)}, run=Run()
    )
    yield cost_row(
        bench, f"Simulated town, {FRAME_SIDE:,}² × {FRAME_DATES}", frame, 1, POLARISATION="VV"
    )


def main() -> None:
    """Print both tables."""
    print_table(("Case", "Result"), accuracy_rows())
    print()
    with tempfile.TemporaryDirectory(prefix="sarchange-bench-") as folder:
        header = ("Stack", "Seconds", "Times `detect`", "Times `detect` with `ignore`", "Peak MB")
        print_table(header, cost_rows(Bench(Path(folder))))
