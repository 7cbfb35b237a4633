"""peak memory with many threads and dates, and how soon a cancel acts, beside QGIS's own tools"""

from __future__ import annotations

import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.analysis import QgsNativeAlgorithms
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

from .. import classFactory
from .common import print_table
from .tool import Bench, measure

#: Seconds into a run. For `detect` on a long series they fall in opening, learning and testing.
MOMENTS = (0.05, 0.5, 2, 4, 7, 11)
LARGE_TILES = ("BLOCKXSIZE=512", "BLOCKYSIZE=512")


def memory_rows(bench: Bench, wide: Path, long: Path) -> Iterator[tuple[object, ...]]:
    interleaved = bench.copy(wide, "TILED=YES", "INTERLEAVE=PIXEL", *LARGE_TILES)
    for name, stack in (("1100² × 100", wide), ("100² × 1,900", long)):
        command = ["gdal_translate", "-q", str(stack), str(bench.folder / "copy.tif")]
        yield "`gdal_translate`, without QGIS", name, measure(command, {}).megabytes
    tiny = bench.plain(32, 20)
    for tool in ("detect", "pelt"):
        bench.cost(tool, tiny, 1)  # compiles the kernels
    cases: list[tuple[str, str, Path, dict[str, int]]] = [
        ("detect", "32² × 20", tiny, {}),
        ("detect", "1100² × 100", wide, {"THREADS": 2}),
        ("detect", "1100² × 100", wide, {"THREADS": 32}),
        ("detect", "1100² × 100", wide, {"THREADS": 32, "MEMORY": 128}),
        ("pelt", "1100² × 100, interleaved tiles of 512²", interleaved, {"THREADS": 32}),
        ("detect", "100² × 1,900", long, {"THREADS": 32}),
    ]
    for tool, name, stack, settings in cases:
        label = "".join(f", `{setting}` = {value}" for setting, value in settings.items())
        cost = bench.cost(tool, stack, 1, True, **settings)
        yield f"`{tool}`{label}", name, cost.megabytes


def cancel_after(tool: str, parameters: dict[str, Any], moment: float) -> tuple[float, ...] | None:
    """Seconds until the tool returns, and until its last thread ends. None if it finished first."""
    feedback, cancelled = QgsProcessingFeedback(), []

    def cancel() -> None:
        cancelled.append(time.perf_counter())
        feedback.cancel()

    timer = threading.Timer(moment, cancel)
    timer.start()
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(tool)
    algorithm.run(parameters, QgsProcessingContext(), feedback)
    returned = time.perf_counter()
    timer.cancel()
    while any(thread.name.startswith("sarchange") for thread in threading.enumerate()):
        time.sleep(0.01)
    return (returned - cancelled[0], time.perf_counter() - cancelled[0]) if cancelled else None


def cancel_rows(bench: Bench, wide: Path, long: Path) -> Iterator[tuple[object, ...]]:
    out = str(bench.folder / "cancelled")
    scattered = bench.folder / "scattered.tif"
    bench.profile.run("pelt", INPUT=wide, CHANGES=scattered)
    cases: dict[str, dict[str, Any]] = {
        "native:cellstatistics": {
            "INPUT": [str(wide)] * 300,
            "REFERENCE_LAYER": str(wide),
            "STATISTIC": 3,
            "OUTPUT": f"{out}.tif",
        },
        "sarchange:detect": {"INPUT": [str(long)], "CHANGES": f"{out}.tif"},
        "sarchange:transitions": {"INPUT": [str(long)], "CHANGES": f"{out}.tif"},
        "sarchange:regions": {"CHANGES": str(scattered), "OUTPUT": f"{out}.gpkg"},
        "sarchange:cube": {"INPUT": [str(wide)], "OUTPUT": f"{out}.nc"},
    }
    for tool, parameters in cases.items():
        delays = []
        for moment in MOMENTS[:3] if tool.startswith("native") else MOMENTS:
            if (delay := cancel_after(tool, parameters, moment)) is None:
                break
            delays.append(delay)
        yield f"`{tool}`", len(delays), *(f"{max(column):.2f}" for column in zip(*delays))


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="sarchange-bench-") as folder:
        bench = Bench(Path(folder))
        wide, long = bench.plain(1100), bench.plain(100, 1900)
        print_table(("Run", "Stack", "Peak MB"), memory_rows(bench, wide, long))
        print()
        application = QgsApplication([], False)
        application.initQgis()
        application.processingRegistry().addProvider(QgsNativeAlgorithms())
        plugin = classFactory(None)
        plugin.initProcessing()
        header = ("Tool", "Cancels", "Slowest return (s)", "Slowest end of all threads (s)")
        print_table(header, cancel_rows(bench, wide, long))
        plugin.unload()
        application.exitQgis()
