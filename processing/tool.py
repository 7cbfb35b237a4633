"""What all tools share. A tool declares its parameters and makes one call into `core`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

from ..core.base.errors import Cancelled, UserError, readable
from . import parameters as p
from .compat import tr
from .destinations import Destinations
from .dialogs import is_holding_up_a_dialog
from .loading import Style, present, save_styles
from .manual import help_url
from .meanings import save_attribute_table
from .notices import announce
from .open_layers import OpenLayers
from .values import Values, named_files, problem_with, resolve_inputs, vector_sources

if TYPE_CHECKING:
    from ..core.base.run import Run
    from ..core.io.staging import Staging

ICON = str(Path(__file__).with_name("icon.svg"))


def groups() -> dict[str, str]:
    """The toolbox sorts groups by name, so numbers put first what most people need."""
    return {
        "sites": tr("1 Find sites"),
        "detect": tr("2 Detect changes"),
        "methods": tr("3 Published methods"),
        "results": tr("4 Use the results"),
        "prepare": tr("5 Prepare images"),
        "test": tr("6 Simulate and assess"),
    }


class Tool(QgsProcessingAlgorithm):
    """Checks and resolves the values, runs the work, and publishes and styles the outputs.

    A subclass sets `ID`, `GROUP` and `PAGE`, and defines `displayName`, `help`, `inputs`, `outputs`
    and `execute`. The provider finds it if its module is in `tools/`.

    Attributes:
        ID: The tool's id, after "sarchange:".
        GROUP: A key of `groups`.
        PAGE: What the Help button opens: a file in `docs/`, with or without a `#heading`.
    """

    ID: ClassVar[str]
    GROUP: ClassVar[str]
    PAGE: ClassVar[str] = "tools.md"

    def displayName(self) -> str:
        raise NotImplementedError

    def help(self) -> list[str]:
        """Paragraphs of plain text. The first says what the tool does, the next when to use it."""
        raise NotImplementedError

    def keywords(self) -> list[str]:
        """What an analyst who needs this tool might type into the toolbox's search box.

        The search finds parts of words, so "buildings" serves for "building" too.
        """
        return []

    def inputs(self) -> Iterable[Any]:
        """The input parameters. Those of `parameters.resources` are added to them."""
        raise NotImplementedError

    def outputs(self) -> Iterable[Any]:
        """The destinations, of which only the first is required."""
        raise NotImplementedError

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        """Do the work, off the main thread, and say how the layers look.

        `outputs` holds the paths of the wanted outputs only.
        """
        raise NotImplementedError

    def preselected(self) -> Mapping[str, Any]:
        """What the dialog starts with, where the project has a better choice than QGIS makes."""
        return {}

    def in_use(self, _outputs: Mapping[str, str]) -> list[str]:
        """The files that the user works on between runs, for `OpenLayers` to look after."""
        return []

    def with_folder(self, outputs: Mapping[str, str]) -> dict[str, str]:
        """For a tool that writes a folder: `outputs` with the files in it, each by a name."""
        raise NotImplementedError

    def folder_layers(self) -> dict[str, str]:
        """The title of each raster in that folder, which is loaded with the first output."""
        raise NotImplementedError

    def finish_folder(
        self, outputs: Mapping[str, str], styles: Mapping[str, Style], staging: Staging
    ) -> None:
        """Add to that folder what needs the finished styles."""
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return groups()[self.GROUP]

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def tags(self) -> list[str]:
        shared = tr("sar,radar,sentinel-1,terrasar-x,change,time series").split(",")
        return [*shared, *self.keywords()]

    def helpUrl(self) -> str:
        return help_url(self.PAGE)

    def shortDescription(self) -> str:
        return self.help()[0]

    def shortHelpString(self) -> str:
        return "\n".join(escape(paragraph, quote=False) for paragraph in self.help())

    def createInstance(self) -> Tool:
        return type(self)()

    def initAlgorithm(self, _configuration: Any = None) -> None:
        for parameter in (*self.inputs(), *p.resources(), *self.outputs()):
            self.addParameter(parameter)

    def createCustomParametersWidget(self, _parent: Any = None) -> None:
        """QGIS asks each new copy of the tool for this, and then builds its standard dialog."""
        for name, value in self.preselected().items():
            if value is not None:
                self.parameterDefinition(name).setGuiDefaultValueOverride(value)

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        for definition in self.parameterDefinitions():
            if problem := problem_with(definition, parameters.get(definition.name()), context):
                return False, problem
        return True, ""

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, _feedback: Any) -> bool:
        # Layers may be touched only here, on the main thread. An error is kept for later because
        # some versions of QGIS show one raised here with a traceback.
        self._values: Values | UserError
        try:
            self._values = resolve_inputs(self, parameters, context)
            self._inputs = named_files(self, self._values)
            self._inputs += vector_sources(self, parameters, context)
        except UserError as error:
            self._values = UserError(str(error))  # its traceback would keep the context alive
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        from ..core.engine.threads import supervised
        from ..core.io.staging import Staging

        warnings: list[str] = []
        try:
            if isinstance(self._values, UserError):
                raise self._values
            destinations = Destinations(self, parameters, context)
            shown = OpenLayers(context.project(), self.in_use(destinations.files))
            shown.refuse_edits()
            with closing(Staging(self._inputs)) as staging:
                run = _run(self._values, feedback, staging, warnings)
                write = partial(self._write, self._values, destinations.files, staging)
                styles = supervised(write, run)
                if destinations.folder:
                    self.finish_folder(destinations.files, styles, staging)
                destinations.fill_sinks(staging, run)
                with shown.replaced(run, partial(self._tell, feedback)):
                    supervised(staging.publish, run)
        except (UserError, Cancelled, MemoryError) as error:
            raise QgsProcessingException(_message(error)) from None
        layers = destinations.layers(staging, shown.ids)
        present(self.displayName(), layers, styles, context, shown.ids.values())
        announce(self.id(), self.displayName(), warnings)
        return destinations.results(staging)

    def _tell(self, feedback: Any, text: str) -> None:
        """Warn while the run goes on. Its end takes the warning away."""
        feedback.pushWarning(text)
        announce(self.id(), self.displayName(), [text], is_final=False)

    def _write(
        self, values: Values, outputs: Mapping[str, str], staging: Staging, run: Run
    ) -> Mapping[str, Style]:
        styles = save_styles(outputs, self.execute(values, outputs, run), staging, run)
        for name in filter(outputs.__contains__, styles):
            save_attribute_table(staging.path_of(outputs[name]), styles[name].qml)
        return styles


def _run(values: Values, feedback: Any, staging: Staging, warnings: list[str]) -> Run:
    """The run reports to `feedback`, and also adds each warning to `warnings`."""
    from ..core.base.run import Run

    def cancelled() -> bool:
        if is_blocking:
            QCoreApplication.processEvents()
        return feedback.isCanceled()

    def warn(text: str) -> None:
        warnings.append(readable(text))
        feedback.pushWarning(readable(text))

    is_blocking = is_holding_up_a_dialog()
    return Run(
        threads=values["THREADS"],
        memory=values["MEMORY"],
        scheduler=values["SCHEDULER"],
        log=lambda text: feedback.pushInfo(readable(text)),
        warn=warn,
        progress=lambda done: feedback.setProgress(100 * done),
        cancelled=cancelled,
        staging=staging,
    )


def _message(error: Exception) -> str:
    if isinstance(error, Cancelled):
        return tr("Cancelled; nothing was written.")
    if isinstance(error, MemoryError):
        return tr("The computer ran out of memory; lower the memory or the number of threads.")
    return readable(str(error))
