"""Finding a tool, its help, the wording of its messages, and what its values mean."""

import ast
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from osgeo import gdal
from qgis.core import QgsApplication

from sarchange.processing import manual
from sarchange.processing.tool import groups
from support.rasters import dates, read, speckled, write_stack
from support.tools import run_tool

ROOT = manual.DOCS.parent


@pytest.fixture
def tools(project):
    return QgsApplication.processingRegistry().providerById("sarchange").algorithms()


@pytest.mark.parametrize(
    ("words", "suited"),
    [
        ("flood", {"detect", "pair", "foldertopolygons"}),
        ("water", {"detect", "pair"}),
        ("forest", {"detect", "pair", "foldertopolygons"}),
        ("deforestation", {"detect"}),
        ("clearing", {"detect"}),
        ("building", {"detect", "scatterers", "changesperparcel"}),
        ("construction", {"detect", "stepmodels", "density"}),
        ("hectares", {"regions", "foldertopolygons"}),
    ],
)
def test_the_toolbox_finds_tools_by_their_purpose(tools, words, suited):
    from qgis.gui import QgsProcessingToolboxTreeView

    view = QgsProcessingToolboxTreeView()
    view.setFilterString(words)
    model, rows = view.model(), [view.rootIndex()]
    for row in rows:
        rows += (model.index(n, 0, row) for n in range(model.rowCount(row)))
    found = filter(None, map(view.algorithmForIndex, rows[1:]))
    names = {tool.name() for tool in found if tool.id().startswith("sarchange:")}
    assert suited <= names
    assert not names & {"cube", "calibrate", "despeckle", "pelt", "assess"}


def test_sites_come_first_and_preparation_after_detection(tools):
    titles = {**groups(), **{tool.groupId(): tool.group() for tool in tools}}
    order = sorted(titles, key=titles.get)
    assert order == ["sites", "detect", "methods", "results", "prepare", "test", "models"]


def target(url, beside=None):
    """The file at an address, which must have the heading that the address names."""
    parts = urlsplit(url)
    path = Path(unquote(parts.path))
    path = (beside.parent / path if parts.path else beside) if beside else path
    assert path.is_file(), url
    assert not parts.fragment or f'id="{parts.fragment}"' in path.read_text("utf-8"), url
    return path


def test_every_dialog_has_a_page_of_its_own_subject(tools):
    for tool in tools:
        assert tool.helpUrl().startswith("file:")
        page = target(tool.helpUrl())
        text = " ".join(re.sub("<[^>]*>", "", page.read_text("utf-8")).lower().split())
        assert page.suffix == ".html" and page.stem != "tools"
        assert tool.displayName().lower() in text, tool.id()


def test_the_pages_are_laid_out_and_their_links_and_pictures_work(project):
    tutorial = target(manual.help_url("tutorial.md"))
    assert "<img" in tutorial.read_text("utf-8")
    assert "\n    detect:" in target(manual.help_url("make-polygons.md")).read_text("utf-8")
    assert "<table>" in target(manual.help_url("read-and-save-results.md")).read_text("utf-8")
    for source in manual.DOCS.glob("*.md"):
        page = tutorial.with_name(f"{source.stem}.html")
        assert not re.search("```|BlockOfCode", page.read_text("utf-8")), page
        for url in re.findall(r'(?:href|src)="(?!http)([^"]*)"', page.read_text("utf-8")):
            target(url, page)


def test_help_works_with_a_profile_that_cannot_be_written_to(project, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(manual.QgsApplication, "qgisSettingsDirPath", lambda: tmp_path / "file")
    assert target(manual.help_url("tutorial.md")).suffix == ".html"


def sentences(source):
    """The texts of several words in Python code, but for its docstrings."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    prose = "^(?![A-Z]{2,} [A-Z]{2,}).*[a-z]{2} "  # not SQL
    return [text for text in texts if isinstance(text, str) and re.search(prose, text)]


def misnamed(text, tools):
    """Ids of parameters, and names for them that are not on screen."""
    definitions = [d for tool in tools for d in tool.parameterDefinitions()]
    labels = {d.description() for d in definitions} | {tool.displayName() for tool in tools}
    on_screen = set(re.findall(r"\w+", " ".join(labels)))  # such as CRS
    ids = {d.name() for d in definitions} - on_screen
    quoted = re.findall(r"(?<!\w)'([A-Z][a-z]+(?:[ ,-]+[a-z]+)*)'", text)
    return [
        *(ids & set(re.findall(r"\w+", text))),
        *re.findall(r"[Tt]he [A-Z]\w+ parameter", text),
        *(name for name in quoted if not any(label.startswith(name) for label in labels)),
    ]


def test_messages_name_settings_as_the_dialogs_do(tools):
    for wrong in ("switch it off (REMOVE_COMMON)", "set the Orbit parameter", "set 'Stable land'"):
        assert misnamed(sentences(f"run.warn(f{wrong + ' for {x}'!r})")[0], tools)
    found = [
        (path.name, name)
        for folder in ("core", "processing", "ui")
        for path in (ROOT / folder).rglob("*.py")
        for text in sentences(path.read_text("utf-8"))
        for name in misnamed(text, tools)
    ]
    assert not found


def table_of(path):
    dataset = gdal.Open(str(path))
    table = dataset.GetRasterBand(1).GetDefaultRAT()
    rows = range(table.GetRowCount() if table else 0)
    return {table.GetValueAsInt(row, 0): table.GetValueAsString(row, 1) for row in rows}


def test_rasters_of_dates_and_codes_have_attribute_tables(project, tmp_path):
    db = speckled((12, 20, 30), looks=100)
    db[6:, :5] += 20
    stack = write_stack(tmp_path / "stack.tif", db)
    names = ("CHANGES", "FIRST", "LAST", "PATTERN", "MODEL", "COUNT")
    found = run_tool("stepmodels", INPUT=[stack], **{n: tmp_path / f"{n}.tif" for n in names})
    found |= run_tool("pair", BEFORE=stack, AFTER=stack, OUTPUT=tmp_path / "mask.tif")
    paths = {"OUTPUT": tmp_path / "land.tif", "CLASSES": tmp_path / "kinds.tif"}
    run_tool("simulate", SCENE="countryside", SIZE=60, LENGTH=20, **paths)
    assert read(found["FIRST"])[2, 2] == 18336  # days from 1970 to 2020-03-15
    for name, text in {
        "FIRST": str(dates(12)[6]),
        "LAST": str(dates(12)[6]),
        "PATTERN": "Lasting rise",
        "MODEL": "A: one step",
        "OUTPUT": "Changed",
    }.items():
        table, values = table_of(found[name]), read(found[name])
        assert (table[values[2, 2]], table[0]) == (text, "No change")
        assert set(values.ravel()) <= set(table)
    assert table_of(paths["CLASSES"])[3] == "Forest"
    assert not table_of(found["COUNT"]) and not table_of(found["CHANGES"])
