"""whole runs of detect under qgis_process against ruptures, and its time by the number of dates"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from statistics import median

from ..core.base.run import Run
from ..core.methods.detectors.detect import Detect
from ..core.workflows.simulate import Simulation, simulate
from . import cases
from .common import peer_rate, print_table
from .tool import SIDE, Bench

#: The lengths of the series that are compared, and the side of their scene.
LENGTHS, SMALL_SIDE = (60, 600, 1900), 200
#: The peer and the runs take turns so many times, since a shared machine's speed drifts.
ROUNDS = 3
#: The side of the countryside, in which most pixels have changes to date.
BUSY_SIDE = 384


def processor_seconds(dates: int) -> tuple[float, float]:
    """Of fitting to, and of testing, an unchanged scene with this many `dates`, in memory."""
    db = cases.unchanged(4.4, dates, SMALL_SIDE)
    start = time.process_time()
    detector, fitted = cases.fitted(Detect(), db), time.process_time()
    detector.detect(db)
    return fitted - start, time.process_time() - fitted


def against_the_peer(bench: Bench) -> None:
    """Print the medians of whole runs on unchanged ground."""
    stack = bench.plain(SIDE)
    runs = {
        "`keep`": lambda: bench.cost("detect", stack, 1),
        "`ignore`": lambda: bench.cost("detect", stack, 1, RECURRING="ignore"),
        "`keep`, without numba": lambda: bench.cost("detect", stack, 1, numba=False),
    }
    peers, costs = [], []
    for _ in range(ROUNDS):
        for run in runs.values():
            peers.append(peer_rate())
            costs.append(run())
    peer = median(peers)
    print(f"ruptures does {peer:,.0f} series a second ({min(peers):,.0f} to {max(peers):,.0f}).\n")
    rows = []
    for number, name in enumerate(runs):
        seconds, megabytes = map(median, zip(*costs[number :: len(runs)]))
        rows.append((name, f"{seconds:.1f}", f"{SIDE**2 / seconds / peer:.1f}×", megabytes))
    print_table(("Run", "Seconds", "Against ruptures", "Peak MB"), rows)


def on_busy_ground(bench: Bench) -> None:
    """Print one whole run with each setting on the countryside."""
    stack = bench.folder / "countryside.tif"
    simulate(Simulation.of("countryside", BUSY_SIDE), outputs={"OUTPUT": str(stack)}, run=Run())
    costs = {way: bench.cost("detect", stack, 1, RECURRING=way) for way in ("keep", "ignore")}
    rows = ((way, f"{cost.seconds:.1f}", cost.megabytes) for way, cost in costs.items())
    print_table(("Countryside", "Seconds", "Peak MB"), rows)


def main() -> None:
    """Print the three tables."""
    with tempfile.TemporaryDirectory(prefix="sarchange-bench-") as folder:
        bench = Bench(Path(folder))
        bench.cost("detect", bench.plain(64), 1)  # compiles the kernels
        for table in (against_the_peer, on_busy_ground):
            table(bench)
            print()
    processor_seconds(LENGTHS[0])  # loads the kernels
    print_table(
        ("Dates", "CPU seconds to fit", "To test"),
        ((n, *(f"{seconds:.2f}" for seconds in processor_seconds(n))) for n in LENGTHS),
    )
