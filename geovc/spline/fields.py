"""Fitted fields, as a surface that results can read.

Their covariance is σ² A⁻¹, the Bayesian one, whose intervals allow for the bias of smoothing
on average over the map (Nychka 1988).
"""

from functools import cached_property

import numpy as np

from geovc._parallel import slices
from geovc._types import Array
from geovc.design.scaling import Scaling
from geovc.geometry.terrain import Places
from geovc.results.surface import Estimates
from geovc.spline.problem import Problem
from geovc.spline.system import Solution

_BLOCK = 20_000  # places


class Fields:
    def __init__(self, problem: Problem, solution: Solution, scaling: Scaling) -> None:
        self.problem, self.solution, self.scaling = problem, solution, scaling
        layout, self.elements = solution.layout, problem.elements
        self._of_piece = layout.of_piece[self.elements.piece]
        self._values = solution.unknowns[layout.of_node] + solution.unknowns[self._of_piece] + problem.base
        self.constants = solution.unknowns[layout.of_constant] + problem.base_constants

    @property
    def edf(self) -> Array:
        """Of each field."""
        return self.solution.wiggles + np.sum(self.problem.ridge < 1, axis=0)

    @cached_property
    def covariance(self) -> Array:
        """Of the constants."""
        constants = self.solution.layout.of_constant
        return self._between(constants[:, None], constants)

    def values(self, triangle: Array, basis: Array) -> Array:
        """The coefficients of the scaled columns."""
        return np.einsum("na,nap->np", basis, self._values[self.elements.nodes[triangle]])

    def at(self, places: Places) -> Estimates:
        rows = np.flatnonzero(self.elements.mesh.covers(places.part))
        blocks = [rows[block] for block in slices(len(rows), _BLOCK)] or [rows]
        return Estimates.joined(self.within(*self.elements.at(places.xy[block])) for block in blocks).placed(
            rows, len(places)
        )

    def within(self, triangle: Array, basis: Array) -> Estimates:
        back, nodes = self.scaling.matrix, self.elements.nodes[triangle]
        own = np.einsum("nb,npbq->npq", basis, np.einsum("na,napbq->npbq", basis, self._by_triangle[triangle]))
        with_constants = np.einsum("na,napq->npq", basis, self._with_constants[nodes])
        marked = self.scaling.affected(self.problem.blind)[self.elements.piece[nodes[:, 0]]]
        return Estimates(self.values(triangle, basis) @ back.T, back @ own @ back.T, back @ with_constants, marked)

    def combined(self, places: Places, loads: Array) -> tuple[Array, Array]:
        covered, layout = self.elements.mesh.covers(places.part), self.solution.layout
        columns = np.zeros((layout.size, loads.shape[2]))
        if covered.any():
            where, scaled = self.elements.at(places.xy[covered]), self.scaling.matrix.T @ loads[covered]
            for i in range(loads.shape[2]):
                columns[:, i] = layout.rows(*where, scaled[:, :, i], scaled[:, :0, 0]).sum(axis=0)
        solved = self.solution.factor.solve(columns) * self.solution.variance
        return columns.T @ solved, solved[layout.of_constant].T

    @cached_property
    def _by_triangle(self) -> Array:
        """The covariance of the fields at each triangle's nodes, as (triangles, nodes, terms, nodes, terms)."""
        nodes, of_node = self.elements.nodes, self.solution.layout.of_node
        own, shared = of_node[nodes], self._of_piece[nodes[:, 0]]
        with_shared = self._between(of_node[:, :, None], self._of_piece[:, None, :])[nodes]
        total = self._between(own[:, :, :, None, None], own[:, None, None])
        total += with_shared[:, :, :, None, :] + with_shared.transpose(0, 3, 1, 2)[:, None]
        return total + self._between(shared[:, :, None], shared[:, None, :])[:, None, :, None, :]

    @cached_property
    def _with_constants(self) -> Array:
        layout = self.solution.layout
        own, shared = (self._between(part[:, :, None], layout.of_constant) for part in (layout.of_node, self._of_piece))
        return own + shared

    def _between(self, rows: Array, columns: Array) -> Array:
        return self.solution.inverse[self.solution.layout.pattern.find(rows, columns)] * self.solution.variance
