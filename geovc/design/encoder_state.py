"""An encoder as plain values, and back, so that a saved fit codes new rows without its own."""

from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any

import pandas as pd

from geovc.design.attributes import Profile
from geovc.design.encoding import Encoder, basis_arguments
from geovc.design.formula import Formula
from geovc.design.matrix import Matrix
from geovc.design.penalised import PenalisedCoding
from geovc.design.schema.screening import Range
from geovc.io.dates import Calendar


def encoder_parts(encoder: Encoder, attributes: Mapping[str, Profile]) -> dict[str, Any]:
    penalised = encoder.penalised
    return {
        "names": list(encoder.matrix.names),
        "learnt": encoder.matrix.learnt,
        "levels": {text: sorted(labels, key=str) for text, labels in encoder.levels.items()},
        "ranges": {name: astuple(one) for name, one in encoder.ranges.items()},
        "bounds": [astuple(ends) for _, ends in encoder.bounds],
        "calendars": {name: astuple(calendar) for name, calendar in penalised.calendars.items()},
        "argument_ranges": penalised.ranges,
        "groups": list(penalised.labels),
        "attributes": {name: asdict(profile) for name, profile in attributes.items()},
    }


def encoder_from(formula: Formula, parts: dict[str, Any], attributes: Mapping[str, Profile]) -> Encoder:
    typical = pd.DataFrame([{name: profile.typical for name, profile in attributes.items()}])
    matrix = Matrix.learn(formula, typical, parts["learnt"])[0]
    if list(matrix.names) != parts["names"]:
        raise ValueError("the formula's columns")
    calendars = {name: Calendar(*values) for name, values in parts["calendars"].items()}
    return Encoder(
        formula=formula,
        matrix=matrix,
        varying=matrix.names_of(formula.varying),
        constant=matrix.names_of(formula.constant),
        levels=parts["levels"],
        penalised=PenalisedCoding(formula, calendars, parts["argument_ranges"], tuple(parts["groups"])),
        ranges={name: Range(*ends) for name, ends in parts["ranges"].items()},
        bounds=[(own, Range(*ends)) for (own, _), ends in zip(basis_arguments(formula), parts["bounds"], strict=True)],
    )
