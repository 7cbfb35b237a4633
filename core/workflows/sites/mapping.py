"""The sites tool: open the stack, search it, and write the results."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Callable

from ...base.run import Run
from ...io.staging import scratch_beside, staged
from ...io.vectors import Features
from ...methods.detectors.base import MIN_DATES
from ...methods.detectors.detect import Detect
from ...stack.opening import open_stack
from ...stack.request import StackRequest
from .finding import Findings, Search, search_stack
from .layer import write_sites


def map_sites(
    request: StackRequest,
    search: Search,
    *,
    outputs: Mapping[str, str],
    run: Run,
    stable: Features | None = None,
) -> Findings:
    """Find the sites of a stack, and write them.

    Args:
        request: The images.
        search: What to look for.
        outputs: Paths by name: SITES, and any of BACKDROP and the layers of `detect`.
        run: For threads, memory, progress, messages and cancelling.
        stable: Polygons on ground that is known not to have changed.
    """
    warnings: list[str] = []
    run = replace(run, warn=partial(_keep, warnings, run.warn))
    stack = open_stack(request, run.part(0, 0.02), channels=Detect.channels, min_dates=MIN_DATES)
    with (
        staged(outputs, stack.inputs, run, vectors=["SITES"]) as paths,
        scratch_beside(paths) as scratch,
    ):
        found = search_stack(stack, search, paths, scratch, run.part(0.02, 1), stable)
        folder = Path(outputs["SITES"]).parent
        record = {
            "tool": "sites",
            "settings": asdict(found.search),
            **stack.record,
            "warnings": warnings,
            "hectares": found.hectares,
            "stretch": found.stretch,
            "rasters": {n: os.path.relpath(p, folder) for n, p in outputs.items() if n != "SITES"},
        }
        write_sites(paths["SITES"], found.sites, found.crs, record)
    return found


def _keep(warnings: list[str], warn: Callable[[str], None], text: str) -> None:
    warnings.append(text)
    warn(text)
