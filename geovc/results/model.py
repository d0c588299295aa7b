"""What all models share: options that are checked once and never change."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from geovc._messages import keeping_notes
from geovc._parallel import serial_blas
from geovc.design.formula import Formula
from geovc.design.spatial import checked_domain
from geovc.geometry.domain import Domain


class Model:
    """The base of frozen dataclasses whose fields are a model's options."""

    formula: str

    def __post_init__(self) -> None:
        _ = self._formula
        for name, value in self._checked().items():
            object.__setattr__(self, name, value)

    def _checked(self) -> dict[str, Any]:
        """The options that need checking, in their standard spelling."""
        return {}

    @cached_property
    def _formula(self) -> Formula:
        return Formula.parse(self.formula)

    @contextmanager
    def _fitting(self) -> Iterator[list[str]]:
        with keeping_notes() as notes, serial_blas():
            yield notes


class SpatialModel(Model):
    domain: Domain | None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "domain", checked_domain(self.domain))
