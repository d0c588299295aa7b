"""Imports run one way; nothing becomes public by accident, and nothing public is lost or left unexplained."""

import ast
import inspect
import re
import warnings
from functools import cached_property
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from released.interface import interface
from saved.make import models, sample

import geovc
from geovc.families.distributions import family_named
from geovc.models.kernel.gwr.scoring import mean_and_variance
from geovc.smooth.mesh.elements import Meshes
from geovc.smooth.terms.base import Constants, Term

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "recipes",
    "legacy selection",
    "models",
    "results",
    "report",
    "valuation",
    "inference",
    "maps smooth",
    "design families",
    "geometry",
    "io",
    "plot linalg",
    "datasets options",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
SOURCES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(file.read_text("utf-8"))
    for file in (ROOT / "geovc").rglob("*.py")
}


def imports(module):
    """Every module of geovc that one imports, also inside a function or for type checking alone."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.ImportFrom) and node.module != "geovc":
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in named if node.module in SOURCES)


def test_the_commands_reach_the_models_only_by_their_public_names():
    barred = {"models", "legacy", "smooth", "linalg", "families", "geometry", "valuation", "maps", "report"}
    for module in SOURCES:
        if module.startswith("geovc.cli"):
            assert barred.isdisjoint(name.split(".")[1] for name in imports(module)), module
            members = [node.attr for node in ast.walk(SOURCES[module]) if isinstance(node, ast.Attribute)]
            assert not [name for name in members if re.match("_[a-z]", name)], module


def test_imports_run_downward():
    assert {folder.parent.name for folder in ROOT.glob("geovc/*/__init__.py")} == {*DEPTH, "plugin"}
    for module in SOURCES:
        package = [*module.split("."), ""][1]
        for name in imports(module) if package in DEPTH else ():
            other = name.split(".")[1]
            assert other == package or DEPTH.get(other, len(LAYERS)) > DEPTH[package], f"{module} imports {name}"


def test_no_import_runs_in_a_circle():
    assert len(list(TopologicalSorter({name: set(imports(name)) for name in SOURCES}).static_order())) == len(SOURCES)


def test_the_kernel_models_do_not_reach_into_the_spline():
    kernel = (module for module in SOURCES if module.startswith("geovc.models.kernel"))
    assert not [name for module in kernel for name in imports(module) if name.startswith("geovc.models.spline")]


def test_nothing_is_cast_or_probed():
    names = {(module, node.id) for module, tree in SOURCES.items() for node in ast.walk(tree) if type(node) is ast.Name}
    assert not [pair for pair in names if pair[1] in ("cast", "hasattr")]


def test_valuation_and_the_report_touch_nothing_private_of_what_they_are_given():
    for module in (module for module in SOURCES if module.startswith(("geovc.valuation", "geovc.report"))):
        defined = {node.name for node in ast.walk(SOURCES[module]) if isinstance(node, ast.FunctionDef)}
        used = {node.attr for node in ast.walk(SOURCES[module]) if isinstance(node, ast.Attribute)}
        assert {name for name in used if name.startswith("_")} <= defined, module


def test_an_unknown_term_or_family_is_refused():
    class Unnamed(Constants):
        pass

    with pytest.raises(TypeError, match="Unnamed cannot be saved"):
        Unnamed(1).saved(Meshes())
    with pytest.raises(KeyError, match="later"):
        Term.restored(["later", 1], Meshes())
    with pytest.raises(geovc.InputError, match="family cannot be 'gamma'"):
        family_named("gamma")
    with pytest.raises(ValueError, match="No compiled family"):
        mean_and_variance(0.0, 7)


@pytest.fixture(scope="module")
def fits():
    town, rows = sample()
    with warnings.catch_warnings(action="ignore", category=geovc.GeovcWarning):
        return {name: model.fit(rows) for name, model in models(town, rows).items()}


def test_a_result_is_at_most_five_classes_deep_and_has_one_base(fits):
    for fit in fits.values():
        classes = [kind for kind in type(fit).__mro__ if kind.__module__.startswith("geovc")]
        assert len(classes) <= 5 and all(len(set(kind.__bases__) & set(classes)) <= 1 for kind in classes)


def test_a_result_cannot_be_patched(fits):
    for fit in fits.values():
        with pytest.raises(AttributeError):
            fit._model = None


def test_every_public_name_is_in_the_reference():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    assert set(re.findall(r"^::: geovc\.(\w+)", pages, re.MULTILINE)) == set(geovc.__all__) - {"__version__"}


def test_the_overview_names_only_what_exists():
    text = (ROOT / "docs" / "api.md").read_text("utf-8").partition("## Where to look")[2]
    names = set(re.findall(r"`([A-Za-z]\w*[a-zA-Z])`", text))
    assert len(names) > 40 and names <= {*geovc.__all__, *dir(geovc.MappedFit)}


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_every_name_argument_flag_and_file_of_a_release_is_still_there(fits, tmp_path):
    lists = (ROOT / "tests" / "released").glob("*.txt")
    released = {line for file in lists for line in file.read_text("utf-8").splitlines()}
    assert len(released) > 1000
    assert released - interface(*sample(), fits, tmp_path) == set()


def test_every_result_has_a_class_that_can_be_imported(fits):
    classes = "GWRFit GeneralisedFit MGWRFit SVCRFit STVCRFit SplineFit SplineFit RegressionFit QuantileFits CurveFit"
    for fit, name in zip(fits.values(), [*classes.split(), "FunctionalSARFit", "ProbitFit"], strict=False):
        assert isinstance(fit, getattr(geovc, name))


def public_members():
    things = [getattr(module, name) for module in (geovc, geovc.datasets) for name in module.__all__]
    yield from (thing for thing in things if inspect.isfunction(thing))
    for kind in (thing for thing in things if inspect.isclass(thing) and ".datasets" not in thing.__module__):
        for name in (name for name in dir(kind) if not name.startswith("_")):
            member = inspect.getattr_static(kind, name)
            if isinstance(member, property | cached_property) or inspect.isfunction(member):
                yield member


def test_help_gives_the_parameters_and_the_result_of_every_public_call():
    for member in public_members():
        call = getattr(member, "fget", getattr(member, "func", member))
        text = inspect.cleandoc(call.__doc__ or "")
        if not call.__module__.startswith("geovc"):
            continue
        assert text, call
        if call is member:
            signature = inspect.signature(call)
            entries = re.findall(r"^([\w, ]+)\n    ", text.partition("Parameters\n")[2].partition("Returns\n")[0], re.M)
            assert set(", ".join(entries).split(", ")) - {""} == set(signature.parameters) - {"self"}, call
            assert ("Returns\n" in text) == (signature.return_annotation is not None), call
