"""One dwelling, to be priced everywhere."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import warn
from geovc.design.gaps import gaps
from geovc.design.regressors import Regressors
from geovc.geometry.terrain import Places
from geovc.results.mapped import MappedFit
from geovc.valuation.shadow import reference_dwelling


@dataclass(frozen=True, eq=False)
class Reference:
    """A distance that the model works out belongs to the place, unless it is `given`."""

    fit: MappedFit
    given: Mapping[str, Any] | None
    time: Any

    @cached_property
    def dwelling(self) -> pd.DataFrame:
        return self.fit._dated(reference_dwelling(self.fit._design, self.given), self.time)

    def frame(self, places: Places) -> pd.DataFrame:
        frame = self.dwelling.iloc[np.zeros(len(places), int)].reset_index(drop=True)
        if not self._of_place:
            return frame
        distances = self.fit._distances.at(places)
        frame = frame.assign(**{name: distances[name] for name in self._of_place})
        lacking = np.any(list(gaps(frame[self._of_place], []).values()), axis=0)
        formula = self.fit._design.encoder.formula
        for name in self._of_place:
            for factor in formula.factors_of(name):
                undefined = gaps(frame[factor.columns], [factor]).get(factor.text, lacking) & ~lacking
                if undefined.any():
                    warn(
                        f"{factor.text} has no value where {name} is {frame[name][undefined].iloc[0]:g}, so those "
                        f"places get none. To value them, write log1p({name}) or s({name})."
                    )
                lacking = lacking | undefined
        return frame.assign(**{name: frame[name].mask(lacking) for name in self._of_place})

    def regressors(self, places: Places) -> Regressors:
        encoder = self.fit._design.encoder
        if self._of_place:
            return encoder.regressors(self.frame(places))
        one = encoder.regressors(self.dwelling)
        return replace(
            one, **{name: np.broadcast_to(own, (len(places), own.shape[1])) for name, own in vars(one).items()}
        )

    @property
    def stated(self) -> str:
        values = {name: own.iloc[0] for name, own in self.dwelling.items() if name not in self._of_place}
        return ", ".join(f"{name}={_written(value)}" for name, value in values.items() if value is not None)

    @property
    def note(self) -> str:
        return f"For: {self.stated}." * bool(self.stated)

    @cached_property
    def _of_place(self) -> list[str]:
        given = {str(name).lower() for name in dict({} if self.given is None else self.given)}
        return [name for name in self.fit._distances.features if name in self.dwelling and name.lower() not in given]


def _written(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
