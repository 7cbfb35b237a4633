"""SAR Change: abrupt change in radar image time series.

Importing this package imports neither QGIS nor NumPy, so `sarchange.core` works without QGIS and
QGIS starts without waiting for us.
"""

from __future__ import annotations

import importlib
import sys
from typing import Any

__version__ = "0.2.0"

#: The documented Python interface, and the module that holds each name.
_EXPORTS = {
    "find_changes": ".core.api",
    "map_changes": ".core.api",
    "map_sites": ".core.api",
    "UserError": ".core.base.errors",
}


def _forget_modules() -> None:
    """QGIS unloads only the modules that it saw in `import` statements. The others would keep
    their old code and their old base classes in a plugin that is loaded again."""
    for name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
        del sys.modules[name]


# Version 0.1.0 leaves its modules behind when a newer one is installed over it.
_forget_modules()


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_EXPORTS[name], __name__), name)


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. `iface` is None under qgis_process."""
    from .plugin import Plugin

    return Plugin(iface)
