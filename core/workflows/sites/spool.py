"""The sites of a run in a scratch file, so that they can be gone through more than once."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

from .layer import FIELDS, Site

_DATES = [name for name, kind in FIELDS.items() if kind is date]


class Spool:
    """Takes all `sites`, and keeps them at `path`.

    Attributes:
        count: How many there are.
        hectares: Of all together.
    """

    def __init__(self, path: Path, sites: Iterable[Site]) -> None:
        self._path, self.count, self.hectares = path, 0, 0.0
        with path.open("w", encoding="ascii") as file:
            for site in sites:
                values = {**vars(site), "outline": site.outline.hex()}
                file.write(json.dumps(values, default=str) + "\n")
                self.count, self.hectares = self.count + 1, self.hectares + site.hectares

    def __iter__(self) -> Iterator[Site]:
        with self._path.open(encoding="ascii") as file:
            for values in map(json.loads, file):
                dates = {name: values[name] and date.fromisoformat(values[name]) for name in _DATES}
                yield Site(**{**values, **dates, "outline": bytes.fromhex(values["outline"])})
