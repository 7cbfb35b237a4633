from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFolderDestination

from ...core.io.datasets import split_layer
from .. import parameters as p
from .. import qml, vectors
from ..compat import POLYGONS, tr
from ..layer_file import Listed, layer_file
from ..loading import Style, source_name
from ..site_style import site_style
from ..stack_parameters import stack_parameters, stack_request
from ..tool import Tool
from ..values import Values
from .detect import DetectTool

if TYPE_CHECKING:
    from ...core.base.run import Run
    from ...core.io.staging import Staging

#: The keys of `targets.TARGETS`, which cannot be imported while the plugin loads.
LOOK_FOR = ("anything", "construction", "forest loss", "flood")


class SitesTool(Tool):
    """From a folder of images to a ranked list of sites, with all that is needed to review them."""

    ID = "sites"
    GROUP = "sites"
    PAGE = "find-sites.md"

    def displayName(self) -> str:
        return tr("Find sites")

    def keywords(self) -> list[str]:
        own = tr("hectares,area,polygons,events,ranking,review,report,what changed").split(",")
        return [*DetectTool().keywords(), *own]

    def shortDescription(self) -> str:
        return tr(
            "Finds what changed, when, and on how many hectares: a ranked list of sites, with a "
            "report. It needs only the images."
        )

    def help(self) -> list[str]:
        from ...core.methods.sites.targets import TARGETS, WATER_DB

        forest, flood = TARGETS["forest loss"], TARGETS["flood"]
        return [
            self.shortDescription(),
            tr(
                "Choose it first. Give a folder of images, say what to look for, and run. Site 1 "
                "is the one to look at first. Sites do not overlap, so their hectares add up."
            ),
            tr(
                "'Look for' is a filter on how the radar signal behaves, not a land-cover "
                "classifier: a harvest can pass for forest loss, and wet snow for a flood."
            ),
            tr(
                "• anything: rises, falls and places that began to vary, of any duration, in any "
                "polarisation."
            ),
            tr("• construction: rises that still last in the newest image, in any polarisation."),
            tr(
                "• forest loss: falls that show in {0}, if the images have it, and that still last "
                "or have lasted {1:g} days ({2:g} days if under {3:g} dB in either polarisation)."
            ).format(
                " / ".join(forest.polarisations), forest.min_days, forest.faint_days, WATER_DB
            ),
            tr(
                "• flood: falls of at least {0:g} dB in {1}, if the images have it, that last at "
                "most {2:g} days."
            ).format(flood.min_step, " / ".join(flood.polarisations), flood.max_days),
            tr(
                "To keep the results, choose a results folder: temporary files go when QGIS "
                "closes. A new run into that folder carries decisions and notes over to the "
                "matching sites, and its sites.qlr opens the layers again."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        look_for = tr(
            "Sets the direction, duration and polarisation of the changes that are kept. It does "
            "not tell what covers the ground."
        )
        area = tr("Smaller sites are left out. Empty: a few pixels; the log gives the figure.")
        rate = tr(
            "The chance that an unchanged pixel shows any change over the whole series. Each site "
            "is then tested as a whole. Lower it for a shorter list with fewer faint sites."
        )
        folder, layers, *stack = stack_parameters()
        layers.setDescription(tr("Raster layers, in place of a folder"))
        shared = {definition.name(): definition for definition in DetectTool().settings()}
        shared["RECURRING"].setDefaultValue("ignore")
        return [
            folder,
            p.choice("LOOK_FOR", tr("Look for"), look_for, LOOK_FOR, LOOK_FOR[0]),
            layers,
            *stack,
            p.number("MIN_AREA", tr("Smallest area (m²)"), area, None, step=100),
            p.described(shared["FALSE_ALARM"], rate),
            shared["RECURRING"],
            p.advanced(shared["STABLE"]),
            p.advanced(shared["REMOVE_COMMON"]),
        ]

    def outputs(self) -> Iterable[Any]:
        sites = tr(
            "A polygon for each site, with its rank, dates, kind and hectares. If this is "
            "temporary, the results folder's own layer is used."
        )
        results = tr(
            "Gets the sites, the report, a table, the rasters and a layer file that opens them "
            "again. The reviews of an earlier run into it are carried over."
        )
        folder = QgsProcessingParameterFolderDestination(
            "RESULTS", tr("Results folder"), None, True
        )
        return [
            vectors.vector_output("SITES", tr("Sites"), sites, POLYGONS, optional=False),
            p.report_output(tr("A map, the hectares, and a card for each leading site.")),
            p.described(folder, results),
        ]

    def with_folder(self, outputs: Mapping[str, str]) -> dict[str, str]:
        from ...core.workflows.sites.folder import with_folder

        return with_folder(outputs)

    def folder_layers(self) -> dict[str, str]:
        rasters = (d for d in DetectTool().outputs() if d.type() == "rasterDestination")
        return {**{d.name(): d.description() for d in rasters}, "BACKDROP": tr("Mean backscatter")}

    def in_use(self, outputs: Mapping[str, str]) -> list[str]:
        from ...core.workflows.sites.mapping import LAYERS
        from ...core.workflows.sites.reviews import waiting_file

        return [*outputs.values(), *(waiting_file(outputs[n]) for n in LAYERS if n in outputs)]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.sites.finding import Search
        from ...core.workflows.sites.folder import COPIES
        from ...core.workflows.sites.mapping import map_sites

        request = stack_request(values)
        names = ("look_for", "min_area", "false_alarm", "recurring", "remove_common")
        search = Search(**{name: values[name.upper()] for name in names})
        found = map_sites(request, search, outputs=outputs, run=run, stable=values["STABLE"])
        sites = Style(site_style(), source=source_name({"stack": request.to_record()}))
        rasters = DetectTool().layer_styles(found.statistics)
        return {
            **dict.fromkeys(("SITES", COPIES["SITES"]), sites),
            **{name: replace(style, visible=False) for name, style in rasters.items()},
            "BACKDROP": Style(qml.grey(*found.stretch)),
        }

    def finish_folder(
        self, outputs: Mapping[str, str], styles: Mapping[str, Style], staging: Staging
    ) -> None:
        from ...core.io.raster import Raster
        from ...core.workflows.sites.folder import LAYER_FILE, own_layer
        from ...core.workflows.sites.layer import SiteLayer

        sites = own_layer(outputs)
        titles, layers = {sites: tr("Sites"), **self.folder_layers()}, []
        for name in filter(titles.__contains__, styles):
            staged, source = str(staging.path_of(outputs[name])), staging.source_of(outputs[name])
            crs = SiteLayer.open(staged).crs if name == sites else Raster.open(staged).grid.crs
            file = split_layer(source)[0]
            beside = Path(file).name + source[len(file) :]
            layers.append(Listed(titles[name], beside, crs, styles[name]))
        group = ": ".join(filter(None, (self.displayName(), styles[sites].source)))
        staging.add_text(str(Path(outputs["RESULTS"], LAYER_FILE)), layer_file(group, layers))
