"""A binary heap of numbered nodes, whose keys may fall while they wait.

It holds each node once, so its arrays never grow. `heapq` would need a list, and takes seconds to compile.
"""

from typing import NamedTuple

import numpy as np

from geovc._parallel import inner
from geovc._types import Array


class Heap(NamedTuple):
    node: Array  # their number, and then the nodes that wait
    slot: Array  # where each node stands among them, or 0

    @classmethod
    def empty(cls, nodes: int) -> "Heap":
        return cls(np.zeros(nodes + 1, np.int64), np.zeros(nodes, np.int64))


@inner
def lower(heap: Heap, key: Array, lowered: int) -> None:
    """Take in a node, or move it up, now that its key has fallen."""
    node, slot = heap
    here = slot[lowered]
    if here == 0:
        here = node[0] = node[0] + 1
    while here > 1 and key[lowered] < key[node[here >> 1]]:
        node[here] = node[here >> 1]
        slot[node[here]] = here
        here >>= 1
    node[here] = lowered
    slot[lowered] = here


@inner
def pop(heap: Heap, key: Array) -> int:
    """Take out the node with the least key."""
    node, slot = heap
    least = node[1]
    last = node[node[0]]
    node[0] -= 1
    child = 2
    while child <= node[0]:
        child += child < node[0] and key[node[child + 1]] < key[node[child]]
        if key[node[child]] >= key[last]:
            break
        node[child >> 1] = node[child]
        slot[node[child]] = child >> 1
        child *= 2
    node[child >> 1] = last
    slot[last] = child >> 1
    slot[least] = 0
    return least
