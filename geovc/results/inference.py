"""The outcome of a test."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Test:
    statistic: float
    p: float

    __test__ = False  # so that pytest does not collect it
