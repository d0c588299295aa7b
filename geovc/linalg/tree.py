"""The elimination tree of a sparse matrix, and its division into subtrees that can be worked on side by side."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geovc._types import Array

#: A front is a group of unknowns, its pivots, that are eliminated together. Its span is those, and then the later
#: unknowns that they are coupled to. Its panel has a row for each pivot, and a column for each unknown of the span.
FRONT = np.dtype(
    [
        ("height", np.int64),  # the number of pivots
        ("width", np.int64),  # the length of the span
        ("span", np.int64),  # where that starts among all spans
        ("panel", np.int64),  # where that starts among a matrix's values
        ("parent", np.int64),
        ("update", np.int64),  # where its update matrix starts in its subtree's workspace
    ]
)

_SUBTREES = 8  # no subtree of several fronts has more than one such share of the work,
_LEAST_WORK = 2e7  # unless it has too few multiplications to be worth another thread


@dataclass(frozen=True, eq=False)
class Subtree:
    """Fronts that one thread works on. Each follows its descendants, so the root is the last."""

    members: Array
    workspace: int  # the room that their update matrices need
    children: list["Subtree"]  # those that hang from its root

    @property
    def root(self) -> int:
        return int(self.members[-1])


class Tree:
    """The symbolic factorisation of a matrix whose rows are in their order of elimination.

    `bounds` says where the pivots of each front start and end.
    """

    def __init__(self, graph: sparse.csr_array, bounds: Array) -> None:
        spans, parents = _spans_and_parents(graph, bounds)
        heights = np.diff(bounds)
        widths = np.array([len(span) for span in spans])
        self.fronts = np.zeros(len(spans), FRONT)
        self.fronts["height"] = heights
        self.fronts["width"] = widths
        self.fronts["span"] = np.cumsum(widths) - widths
        self.fronts["panel"] = np.cumsum(heights * widths) - heights * widths
        self.fronts["parent"] = parents
        self.spans = np.concatenate(spans)
        #: Where each later unknown of a span stands in the span of the parent.
        self.in_parent = np.concatenate([spans[up].searchsorted(span) for span, up in zip(spans, parents, strict=True)])
        self.widest = int(widths.max())
        self.length = int(heights @ widths)
        #: Lists of subtrees, from the leaves up. Each depends only on subtrees of earlier lists.
        self.levels = self._divided()

    def _divided(self) -> list[list[Subtree]]:
        work = self.fronts["height"] * self.fronts["width"] ** 2.0
        children: list[list[int]] = [[] for _ in work]
        for number, parent in enumerate(self.fronts["parent"][:-1].tolist()):
            children[parent].append(number)
            work[parent] += work[number]
        most = max(work[-1] / _SUBTREES, _LEAST_WORK)
        levels: dict[int, list[Subtree]] = {}

        def divide(root: int) -> tuple[Subtree, int]:
            """The subtree at this root, and its level."""
            if work[root] <= most:
                subtree = self._subtree(_descendants(root, children), [])
                level = 0
            else:
                below = [divide(child) for child in children[root]]
                subtree = self._subtree([root], [child for child, _ in below])
                level = 1 + max((level for _, level in below), default=-1)
            levels.setdefault(level, []).append(subtree)
            return subtree, level

        divide(len(work) - 1)
        return [sorted(levels[level], key=lambda subtree: -work[subtree.root]) for level in sorted(levels)]

    def _subtree(self, members: list[int], children: list[Subtree]) -> Subtree:
        """Only the fronts on one path from the root are open at a time, so each update matrix follows its parent's."""
        sizes = (self.fronts["width"] - self.fronts["height"]) ** 2
        starts = self.fronts["update"]
        parents = self.fronts["parent"]
        for number in reversed(members[:-1]):
            starts[number] = starts[parents[number]] + sizes[parents[number]]
        return Subtree(np.array(members), int(np.max(starts[members] + sizes[members])), children)


def _spans_and_parents(graph: sparse.csr_array, bounds: Array) -> tuple[list[Array], list[int]]:
    """A front that is coupled to no later one hangs from the last, so that there is one tree."""
    last_front = len(bounds) - 2
    from_children: list[list[Array]] = [[] for _ in bounds[1:]]
    spans = []
    parents = []
    for first, last, received in zip(bounds[:-1], bounds[1:], from_children, strict=True):
        reached = np.concatenate([graph.indices[graph.indptr[first] : graph.indptr[last]], *received])
        later = np.unique(reached[reached >= last])
        spans.append(np.concatenate([np.arange(first, last), later]))
        if len(later):
            parents.append(int(np.searchsorted(bounds, later[0], side="right")) - 1)
            from_children[parents[-1]].append(later)
        else:
            parents.append(last_front)
    return spans, parents


def _descendants(root: int, children: list[list[int]]) -> list[int]:
    """The fronts of a whole subtree, in postorder."""
    found = []
    waiting = [root]
    while waiting:
        found.append(waiting.pop())
        waiting += children[found[-1]]
    return found[::-1]
