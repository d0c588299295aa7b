"""Imports run one way; nothing becomes public by accident, and nothing public is lost or left unexplained."""

import ast
import inspect
import re
import warnings
from functools import cached_property
from pathlib import Path

import pytest
from released.interface import interface
from saved.make import models, sample

import geovc

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "probit",
    "kernel",
    "spline",
    "autoregressive",
    "functional",
    "market",
    "results",
    "legacy",
    "design",
    "geometry",
    "plot io likelihood linalg",
    "datasets",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


@pytest.mark.parametrize("package", DEPTH)
def test_imports_run_downward(package):
    for file in (ROOT / "geovc" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            names = [f"{node.module}.{alias.name}" for alias in node.names] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in (name for name in names if name.startswith("geovc.")):
                assert DEPTH.get(name.split(".")[1], len(LAYERS)) >= DEPTH[package], f"{file.name} imports {name}"


@pytest.fixture(scope="module")
def fits():
    town, rows = sample()
    with warnings.catch_warnings(action="ignore", category=geovc.GeovcWarning):
        return {name: model.fit(rows) for name, model in models(town, rows).items()}


def test_every_public_name_is_in_the_reference(land, fits):
    documented = set(
        re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))))
    )
    town, rows = sample()
    every = models(town, rows).values()
    public = {*geovc.__all__, *geovc.datasets.__all__}
    for thing in (land, *every, *fits.values()):
        for name in (name for name in dir(thing) if not name.startswith("_")):
            member = inspect.getattr_static(thing, name)
            public |= {name, *(inspect.signature(member).parameters if inspect.isfunction(member) else ())}
    assert public - documented <= {"self", "get", "key", "default", "keys", "values", "items"}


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
