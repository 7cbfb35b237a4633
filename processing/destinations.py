"""From the values of output parameters to what `core` writes, and back to what QGIS opens."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsApplication,
    QgsDataSourceUri,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ..core.base.errors import UserError
from ..core.io.datasets import LAYER_NAME, is_same_layer, split_layer
from .compat import tr
from .values import is_empty, unwrapped, vector_sources

if TYPE_CHECKING:
    from ..core.base.run import Run
    from ..core.io.staging import Staging

#: The custom property of a layer without a file that holds its record, as JSON.
RECORD = "sarchange/record"


class Destinations:
    """The wanted outputs of a run. Use it on the thread that runs the tool."""

    def __init__(self, tool: Any, parameters: Mapping[str, Any], context: Any) -> None:
        self._context = context
        self._given: dict[str, str] = {}
        #: By name: a file or a layer of a GeoPackage, for `core` to write.
        self.files: dict[str, str] = {}
        #: The outputs that go to memory or a database, for which that file is only a stopover.
        self.sinks: dict[str, str] = {}
        self._folder_layers: Mapping[str, str] = {}
        #: The name of the output that is a folder, if there is one and it is wanted.
        self.folder = ""
        for definition in tool.destinationParameterDefinitions():
            name, kind = definition.name(), definition.type()
            is_file = kind in ("fileDestination", "folderDestination")
            resolve = tool.parameterAsFileOutput if is_file else tool.parameterAsOutputLayer
            # A batch passes an empty cell as a layer to load, which QGIS would then fail to find.
            given = _typed(parameters.get(name), context) and resolve(parameters, name, context)
            if not given:
                continue
            self._given[name] = given
            self.folder = name if kind == "folderDestination" else self.folder
            if file := _as_file(given):
                self.files[name] = file
            elif kind == "vectorDestination":
                self.files[name] = QgsProcessingUtils.generateTempFilename(f"{name}.gpkg")
                self.sinks[name] = given
            else:
                message = tr("{0} ({1}) cannot be '{2}'; give a file name.")
                raise UserError(message.format(definition.description(), name, given))
        if self.folder:
            # The folder's own files stand in for temporary ones, in which edits would be lost.
            for name in filter(lambda name: _is_temporary(self._given[name]), self._given):
                if name != self.folder:
                    del self.files[name]
                    self.sinks.pop(name, None)
            self.files, self._folder_layers = tool.with_folder(self.files), tool.folder_layers()

    def fill_sinks(self, staging: Staging, run: Run) -> None:
        """Copy the features to where they were asked for, as QGIS's own tools write them."""
        for name, destination in self.sinks.items():
            layer = QgsVectorLayer(str(staging.path_of(self.files[name])), name, "ogr")
            fields = layer.fields()
            fields.remove(0)  # the GeoPackage's key
            sink, self.sinks[name] = QgsProcessingUtils.createFeatureSink(
                destination, self._context, fields, layer.wkbType(), layer.crs()
            )
            is_written = True
            for feature in layer.getFeatures():
                run.check()
                feature.deleteAttribute(0)
                is_written = is_written and sink.addFeature(feature)
            if not (is_written and sink.flushBuffer()):
                message = tr("Cannot write the features of {0} ({1}); choose another destination.")
                raise UserError(message.format(name, sink.lastError()))
            del sink  # a database may show the table only now
            self._keep_record(name, staging.path_of(self.files[name]))

    def results(self, staging: Staging) -> dict[str, str]:
        """What to open for each output."""
        return {name: self._source(name, staging) for name in self._given}

    def layers(self, staging: Staging, shown: Mapping[str, str]) -> dict[str, str]:
        """Tell QGIS what to load, and return that by name.

        The folder's rasters are loaded if the first output is.

        Args:
            staging: Published.
            shown: By file, the id of the project's layer that shows it already.
        """
        layers = {
            name: shown.get(self.files[name]) or self._source(name, staging)
            for name in (*self._given, *self._folder_layers)
        }
        loading = self._context.layersToLoadOnCompletion()
        renamed = {given: layers[name] for name, given in self._given.items()}
        first = loading.get(next(iter(renamed), ""))
        if any(renamed.get(given, given) != given for given in loading):
            self._context.setLayersToLoadOnCompletion(
                {renamed.get(given, given): details for given, details in loading.items()}
            )
        hint = QgsProcessingUtils.LayerHint.Raster
        for name, title in self._folder_layers.items() if first else ():
            details = QgsProcessingContext.LayerDetails(title, first.project, name, hint)
            details.forceName = True
            self._context.addLayerToLoadOnCompletion(layers[name], details)
        return layers

    def _source(self, name: str, staging: Staging) -> str:
        return self.sinks.get(name) or staging.source_of(self.files[name])

    def _keep_record(self, name: str, stopover: Path) -> None:
        """A layer in memory or in a database has its record as a property, which projects save."""
        from ..core.io.vectors import record_of_layer

        if record := record_of_layer(stopover):
            layer = QgsProcessingUtils.mapLayerFromString(self.sinks[name], self._context)
            if layer:
                layer.setCustomProperty(RECORD, json.dumps(record))


def refuse_clashes(model: Any, parameters: Mapping[str, Any], context: Any) -> None:
    """For a model, whose steps each know only their own inputs and outputs."""
    from ..core.io.provenance import provenance_of
    from ..core.io.staging import Staging

    staging = Staging(vector_sources(model, parameters, context))
    folder = Path(model.parameterAsFile(parameters, "FOLDER", context)).resolve()
    files = {
        definition.name(): _as_file(_typed(parameters.get(definition.name()), context))
        for definition in model.destinationParameterDefinitions()
    }
    for definition in model.destinationParameterDefinitions():
        file = files[definition.name()]
        if file and file != QgsProcessing.TEMPORARY_OUTPUT:
            is_among_images = folder in Path(file).resolve().parents and Path(file).is_file()
            is_raster = definition.type() == "rasterDestination"
            if is_among_images and is_raster and not provenance_of(file)[0]:
                staging.inputs.append(file)
            if definition.type() != "folderDestination":
                staging.claim(file, is_vector=LAYER_NAME in file)
            else:
                _refuse_files_in_folder(model, definition.name(), files)


def _refuse_files_in_folder(model: Any, name: str, files: Mapping[str, str]) -> None:
    """No other step may write one of the files in the folder that is the output `name`."""
    key, _, output = name.partition(":")
    step = model.childAlgorithm(key)
    tool = QgsApplication.processingRegistry().algorithmById(step.algorithmId())
    inside = tool.with_folder({step.modelOutput(output).childOutputName(): files[name]})
    for other, file in files.items():
        is_foreign = file and not other.startswith(f"{key}:")
        if is_foreign and any(is_same_layer(file, path) for path in inside.values()):
            raise UserError(
                tr("Two outputs both write '{0}'; give each its own name.").format(file)
            )


def _typed(value: Any, context: Any) -> str:
    """An output parameter's value as text. Asking QGIS would also mark it for loading."""
    value = unwrapped(value, context)
    return "" if is_empty(value) else str(value)


def _is_temporary(destination: str) -> bool:
    """Whether it goes when QGIS closes. A model gives its steps' temporary outputs as paths."""
    temporary = Path(QgsProcessingUtils.tempFolder())
    file = Path(split_layer(_as_file(destination))[0])
    # One that exists is from an earlier run, and the user has named it.
    return destination.startswith("memory:") or (temporary in file.parents and not file.exists())


def _as_file(destination: str) -> str:
    """Empty for a layer in memory or in a database other than a GeoPackage."""
    provider, colon, uri = destination.partition(":")
    uri = uri.removeprefix("//")
    if colon and provider == "ogr":
        parts = QgsDataSourceUri(uri)
        if not parts.database():
            return uri
        if Path(parts.database()).suffix.lower() != ".gpkg":
            return ""
        return parts.database() + (f"{LAYER_NAME}{parts.table()}" if parts.table() else "")
    providers = (*QgsProviderRegistry.instance().providerList(), "postgis")
    return "" if colon and provider in providers else destination
