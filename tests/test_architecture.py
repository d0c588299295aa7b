"""Imports run one way, and nothing becomes public by accident."""

import ast
import inspect
import re
from pathlib import Path

import pytest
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


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_every_public_name_is_in_the_reference(land):
    documented = set(
        re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))))
    )
    town, rows = sample()
    every = models(town, rows).values()
    public = {*geovc.__all__, *geovc.datasets.__all__}
    for thing in (land, *every, *(model.fit(rows) for model in every)):
        for name in (name for name in dir(thing) if not name.startswith("_")):
            member = inspect.getattr_static(thing, name)
            public |= {name, *(inspect.signature(member).parameters if inspect.isfunction(member) else ())}
    assert public - documented <= {"self", "get", "key", "default", "keys", "values", "items"}
