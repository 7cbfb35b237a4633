"""Outputs appear under their names only when all of them are complete, and never over an input.

Each output is written in a hidden folder beside its destination:

    .sarchange-partial-xxxxxxxx/
        lock        held while the run lives, so that a later run can clear a killed one's away
        new/        the output and its sidecars, under their final names
        earlier/    the files that they replace, kept until all outputs are in place
        scratch/    what the run needs until then

Publishing renames the new files into place, and undoes that if any of them fails. A layer of an
existing GeoPackage is instead copied into it, in a transaction that ends after the last rename.
"""

from __future__ import annotations

import os
import secrets
import shutil
import sys
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Callable, Protocol, cast

from ..base.errors import Cancelled, UserError
from ..base.run import Run
from .datasets import (
    LAYER_NAME,
    RASTER_SUFFIXES,
    files_of,
    local_file,
    namesakes,
    sidecars,
    split_layer,
)
from .locking import try_lock

#: How the name of a hidden folder begins.
PREFIX = ".sarchange-partial-"
#: On a drive without locks, only its age shows that a folder is no longer in use. A judgement: no
#: live run leaves its files untouched for a day.
ABANDONED_SECONDS = 24 * 3600
_LOCK, _NEW, _EARLIER, _SCRATCH = "lock", "new", "earlier", "scratch"


@contextmanager
def staged(
    outputs: Mapping[str, str], inputs: Iterable[str], run: Run, vectors: Collection[str] = ()
) -> Iterator[dict[str, Path]]:
    """Write a run's outputs all or none.

    When the block ends without an error, all that was written moves into place; otherwise nothing
    does. If the run has a `staging` of its own, moving is left to whoever made that.

    Args:
        outputs: The destination of each output, by name. Those with an empty one are left out.
        inputs: GDAL's or QGIS's names of the datasets that must not be replaced.
        run: For cancelling, which is possible until the files move.
        vectors: The names of the outputs that hold features, and so may be layers of a GeoPackage.

    Yields:
        The path to write each output to, in a hidden folder beside its destination.

    Raises:
        UserError: An output would replace an input or another output, or cannot be written.
    """
    with staging_of(run) as staging:
        staging.inputs += filter(None, inputs)
        paths = {
            name: staging.add(str(path), name in vectors) for name, path in outputs.items() if path
        }
        with finishing(paths):
            yield paths


@contextmanager
def finishing(paths: Mapping[str, Path]) -> Iterator[None]:
    """Turn an OSError inside the block into a UserError about the outputs at these `paths`."""
    try:
        yield
    except OSError as error:
        names = "', '".join(path.name for path in paths.values())
        raise UserError(
            f"Cannot finish '{names}' ({error.strerror or error}); "
            "check that the disk has free space and that the inputs are still there."
        ) from None


@contextmanager
def staging_of(run: Run) -> Iterator[Staging]:
    """The `run`'s own staging, or else one that is published if the block ends without an error."""
    if run.staging:
        yield cast(Staging, run.staging)
        return
    with closing(Staging()) as own:
        yield own
        own.publish(run)


@contextmanager
def scratch_beside(paths: Mapping[str, Path]) -> Iterator[Path]:
    """A folder for intermediate files that are too large for the system's temporary folder.

    Args:
        paths: From `staged`, at least one. End this block inside that one.

    Yields:
        A new folder on the first output's disk, which is removed when the block ends.
    """
    folder = next(iter(paths.values())).with_name(f".scratch-{secrets.token_hex(4)}")
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class Heir(Protocol):
    """Keeps what the user has added to earlier outputs, which they may edit until the end."""

    def revise(self, run: Run) -> None:
        """Read the earlier outputs again, and bring the staged ones up to date."""

    def secure(self, run: Run) -> None:
        """Save what would otherwise go with the earlier outputs. Nothing has moved yet."""

    def tidy(self, run: Run) -> None:
        """All is in place. It must not raise."""


class Staging:
    """All that one run writes: `add` each output, write it, and `publish`. `close` it in any case.

    Attributes:
        inputs: GDAL's or QGIS's names of the datasets that no output may replace. More may be
            appended at any time.
        heir: Is called by `publish`, if there is one.
    """

    def __init__(self, inputs: Iterable[str] = ()) -> None:
        self.inputs = list(inputs)
        self.heir: Heir | None = None
        self._outputs: dict[str, _Output] = {}
        self._claimed: set[str] = set()
        # How many inputs there were when their files were last listed, and those files' identities.
        self._protected: tuple[int, set[object]] = (0, set())
        self._folders: ExitStack | None = ExitStack()
        self._lock = threading.Lock()

    def add(self, output: str, is_vector: bool = False) -> Path:
        """Claim an output and make its hidden folder.

        Args:
            output: A path, or a layer as `file.gpkg|layername=name`.
            is_vector: Whether it holds features, and so may be a layer of a GeoPackage.

        Returns:
            The path to write it to. Sidecars written next to that are published with it.

        Raises:
            UserError: As from `claim`, or the folder cannot be written to.
        """
        staged = self.claim(output, is_vector)
        with _writable(staged.target), self._lock:
            if self._folders is None:
                raise Cancelled
            staged.target.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(staged.target.parent)
            folder = self._folders.enter_context(_hidden_folder(staged.target.parent))
        self._outputs[output] = staged
        staged.path = folder / _NEW / staged.target.name
        return staged.path

    def claim(self, output: str, is_vector: bool = False) -> _Output:
        """Reserve an output's name and those of its sidecars, without writing anything.

        Args:
            output: A path, or a layer as `file.gpkg|layername=name`.
            is_vector: Whether it holds features, and so may be a layer of a GeoPackage.

        Raises:
            UserError: It would replace an input, a folder, or an output claimed before.
        """
        path, layer = split_layer(output)
        with _writable(Path(path)):
            target = Path(os.path.realpath(path))
            if target.exists() and not target.is_file():
                raise UserError(f"'{target}' is not a file; give a file name for the output.")
            is_shared = False
            if is_vector and target.suffix.lower() == ".gpkg":
                layer, is_shared = self._layer_for(target, layer)
            elif layer:
                raise UserError(f"Cannot write '{output}' as a layer; give a file name alone.")
            for file in (target, *sidecars(target)):
                if not layer and self._is_input(file):
                    raise UserError(
                        f"'{file}' is one of the inputs; choose another name for the output."
                    )
                if _folded(file) in self._claimed:
                    raise UserError(f"Two outputs both write '{file}'; give each its own name.")
            self._claimed.update(map(_folded, (target, *sidecars(target))))
        return _Output(target, target, layer, is_shared)

    def claim_folder(self, output: str) -> None:
        """Check that an output can be a folder, after claiming the files that lie outside it.

        Raises:
            UserError: It is a file, or another output.
        """
        with _writable(Path(output)):
            if Path(output).is_file() and self._is_input(Path(output)):
                raise UserError(f"'{output}' is one of the inputs; choose a folder for the output.")
            if _folded(Path(output)) in self._claimed:
                raise UserError(f"Two outputs both write '{output}'; give each its own name.")
            if Path(output).is_file():
                raise UserError(f"'{output}' is a file; choose a folder for the output.")

    def scratch(self) -> Path:
        """As `scratch_beside`, but it lasts until `close`."""
        first = next(iter(self._outputs.values()))
        with _writable(first.target):
            (first.path.parents[1] / _SCRATCH).mkdir(exist_ok=True)
        return first.path.parents[1] / _SCRATCH

    def add_style(self, output: str, style: str) -> bool:
        """Save a style where QGIS finds it whenever the output is opened.

        That is a `.qml` beside the file, unless it belongs to another file of the same name. A
        GeoPackage can hold the style itself.

        Args:
            output: As given to `add`.
            style: QML.

        Returns:
            False if there is no place for it.
        """
        path, staged = Path(split_layer(output)[0]), self._outputs.get(output)
        sidecar, others = path.with_suffix(".qml"), namesakes(path)
        is_taken = (
            _folded(sidecar) in self._claimed
            or self._is_input(sidecar)
            or _styles_any(sidecar, others)
        )
        if staged and path.suffix.lower() == ".gpkg" and (staged.is_shared or others or is_taken):
            staged.style = style
        elif is_taken:
            return False
        else:
            self.add_text(str(sidecar), style)
        return True

    def add_text(self, output: str, text: str) -> None:
        """Add an output, and write `text` to it."""
        with _writable(Path(output)):
            self.add(output).write_text(text, "utf-8")

    def path_of(self, output: str) -> Path:
        """Where `output` can be read before it is published; its own path if it was not added."""
        return self._outputs[output].path if output in self._outputs else Path(output)

    def source_of(self, output: str) -> str:
        """What to open once `output` is published: in a GeoPackage with others, the named layer."""
        staged = self._outputs.get(output)
        if staged is None or not staged.is_shared:
            return output
        return f"{split_layer(output)[0]}{LAYER_NAME}{staged.layer}"

    def publish(self, run: Run) -> None:
        """Put all outputs in place, or none. It commits `run` just before the first file moves."""
        from . import geopackage

        outputs = list(self._outputs.values())
        layers = [o.target for o in outputs if o.layer and geopackage.is_geopackage(o.target)]
        revise = partial(self.heir.revise, run) if self.heir else tuple
        with ExitStack() as undo, ExitStack() as transactions:
            locks = transactions.enter_context(geopackage.locked(layers, revise))
            for output in outputs:
                if output.layer or output.style:
                    geopackage.finish(output.path, output.layer, output.style)
                if lock := locks.get(output.target):
                    change = geopackage.replacing_layer(output.target, output.path, run, lock)
                    transactions.enter_context(change)
                else:
                    with _writable(output.target):
                        _finish(output)
            if self.heir:
                self.heir.secure(run)
            run.commit()
            for output in outputs:
                if output.target not in locks:
                    _move(output, undo)
            transactions.close()
            undo.pop_all()
        if self.heir:
            self.heir.tidy(run)

    def close(self) -> None:
        """Remove the hidden folders with whatever is still in them. Any thread may call it."""
        with self._lock:
            folders, self._folders = self._folders, None
        if folders:
            folders.close()

    def _layer_for(self, target: Path, layer: str) -> tuple[str, bool]:
        """The layer to write, or '' for the whole file, and whether the file has other layers."""
        from . import geopackage

        if not geopackage.is_geopackage(target):
            return "" if self._is_input(target) else layer, False
        present = geopackage.layer_names(target)
        name = layer or geopackage.default_layer(target)
        for source in self.inputs:
            path, read = split_layer(source)
            file = local_file(path)
            if file and _identity(file) == _identity(target):
                read = read.partition("|")[0] or next(iter(present), "")
                if read.lower() == name.lower():
                    raise UserError(
                        f"The layer '{read}' of '{target}' is one of the inputs; "
                        "choose another name for the output."
                    )
        return name, [other.lower() for other in present] != [name.lower()]

    def _is_input(self, path: Path) -> bool:
        if (identity := _identity(path)) is None:
            return False
        if self._protected[0] != len(self.inputs):
            self._protected = len(self.inputs), set(map(_identity, files_of(self.inputs)))
        return identity in self._protected[1]


@dataclass
class _Output:
    target: Path  # where it is to end up
    path: Path  # where it is written meanwhile
    layer: str = ""  # set if only this layer of a GeoPackage is written, and the others stay
    is_shared: bool = False  # whether that file has other layers
    style: str = ""  # QML to store in the GeoPackage


def _identity(path: Path) -> object:
    """The same for two names of one file, and None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _folded(path: Path) -> str:
    """The same for two names of a file that need not exist yet."""
    name = os.path.realpath(path)
    return name.casefold() if sys.platform in ("win32", "darwin") else name


def _styles_any(sidecar: Path, layers: Iterable[Path]) -> bool:
    """Whether this `.qml` may be the style of one of the layer files."""
    try:
        is_raster = b"<rasterrenderer" in sidecar.read_bytes()
    except FileNotFoundError:
        return False
    except OSError:
        return True
    return any((path.suffix.lower() in RASTER_SUFFIXES) == is_raster for path in layers)


@contextmanager
def _writable(target: Path) -> Iterator[None]:
    """Turn an OSError inside the block into a UserError about this file."""
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot write '{target}' ({error.strerror}); choose a folder with free space that "
            "you may write to, and remove any layer that shows this file."
        ) from None


def _finish(output: _Output) -> None:
    """Give the new files the usual permissions, and sync them if they replace an earlier output."""
    for path in output.path.parent.iterdir():
        with suppress(OSError):  # SQLite makes its files read-only for the group
            shutil.copymode(output.path.parents[1] / _LOCK, path)
        if output.target.exists():  # a network drive may report only now that it is full
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _move(output: _Output, undo: ExitStack) -> None:
    """Move the files into place and the earlier ones aside, with stale sidecars among those."""
    new = {path.name: path for path in output.path.parent.iterdir()}
    stale = [path.name for path in sidecars(output.target)] if new else []
    for name in sorted({*new, *stale}):
        target = output.target.with_name(name)
        earlier = output.path.parents[1] / _EARLIER / name
        with _writable(target):
            if target.is_file():
                _set_aside(target, earlier)
                undo.callback(_quietly, earlier.replace, target)
            else:
                undo.callback(_quietly, target.unlink)
            if name in new:
                new[name].replace(target)
            elif target.is_file():
                target.unlink()


def _set_aside(target: Path, backup: Path) -> None:
    try:
        os.link(target, backup)  # the earlier file keeps its name until the moment it is replaced
    except OSError:
        target.rename(backup)


def _quietly(action: Callable[..., object], *arguments: object) -> None:
    with suppress(OSError):
        action(*arguments)


@contextmanager
def _hidden_folder(parent: Path) -> Iterator[Path]:
    """A new folder, locked while it is in use.

    It is not from `tempfile`, whose folders are private: on Windows their files would stay so.
    """
    while True:
        folder = parent / f"{PREFIX}{secrets.token_hex(4)}"
        try:
            (folder / _NEW).mkdir(parents=True)
            (folder / _EARLIER).mkdir()
            lock = (folder / _LOCK).open("ab")
        except FileNotFoundError:  # another run took it for abandoned before it was locked
            continue
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        try:
            with lock:
                if try_lock(lock, folder / _LOCK) is not False:
                    yield folder
                    return
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    """Clear away what killed runs left."""
    for folder in parent.glob(PREFIX + "*"):
        with suppress(OSError, ValueError):
            touched = max(path.lstat().st_mtime for path in (folder, *folder.rglob("*")))
            with (folder / _LOCK).open("ab") as lock:
                is_free = try_lock(lock, folder / _LOCK)
                if not (time.time() - touched > ABANDONED_SECONDS if is_free is None else is_free):
                    continue
                # Killed between setting a file aside and moving its successor in.
                for earlier in folder.glob(f"{_EARLIER}/*"):
                    target = parent / earlier.name
                    if (folder / _NEW / earlier.name).exists() and not target.exists():
                        earlier.rename(target)
                shutil.rmtree(folder, ignore_errors=True)
            shutil.rmtree(folder)  # Windows kept the lock while it was open
