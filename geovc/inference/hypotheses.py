"""The outcomes of tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geovc._types import Array
from geovc.design.encoding import Encoder
from geovc.inference.summary import formatted


@dataclass(frozen=True)
class Test:
    """The outcome of a test: its `statistic`, and its `p`-value."""

    statistic: float
    p: float

    __test__ = False  # so that pytest does not collect it


@dataclass(frozen=True, eq=False, repr=False)
class Constancy:
    """A test of each varying term, and the formula that keeps only those that vary at the 5% level."""

    table: pd.DataFrame
    formula: str

    @classmethod
    def of(cls, encoder: Encoder, tests: dict[str, Test], centred: bool) -> "Constancy":
        """Tabulate the tests. An intercept that was tested at `centred` regressors has to vary if a slope does."""
        table = tests_table(tests, "term")
        table["varies"] = table["p"] <= 0.05
        formula = encoder.formula
        p = {term: table["p"][list(encoder.names_of(term))] for term in formula.varying}
        held = [term for term in formula.varying if p[term].min() * len(p[term]) > 0.05]
        curves = [smooth.name for smooth in formula.smooths if smooth.varies]
        alike = [name for name in curves if not table["varies"][name]]
        if centred and (len(held) < len(formula.varying) or alike != curves):
            held = [term for term in held if term != "1"]
        return cls(table, formula.holding(held, alike))

    def __repr__(self) -> str:
        text = f"{formatted(self.table).to_string()}\n\n"
        if not self.table["varies"].any():
            text += "No term varies, so a model with constant terms will do.\n"
        return f"{text}Suggested formula: {self.formula}"


def wald(values: Array, gradient: Array, covariance: Array) -> Test:
    """The test that some functions of the parameters are zero."""
    spread = gradient @ covariance @ gradient.T
    scale = np.sqrt(spread.diagonal())
    spread = spread / np.outer(scale, scale)
    statistic = float(values / scale @ np.linalg.pinv(spread, 1e-10) @ (values / scale))
    return Test(statistic, float(chdtrc(np.linalg.matrix_rank(spread, rtol=1e-10), statistic)) if len(values) else 1.0)


def tests_table(tests: dict[str, Test], name: str = "test") -> pd.DataFrame:
    return pd.DataFrame([vars(test) for test in tests.values()], pd.Index(list(tests), name=name))
