"""The methods by which an earlier release worked out a saved fit, and what they got wrong in it."""

from dataclasses import fields
from typing import Any

from geovc._record import Methods, Record

#: The choices of every fit of a format, where later ones choose otherwise.
OF_VERSION_2 = {"slips": [], "field apart": False}
OF_VERSION_1 = {"approximate": False, "corrected": False, "fixed by site": [], "random field": False, "reach": 20}


def methods_of(state: dict[str, Any]) -> Methods:
    """A file that is silent on a method has the present one, but for those that came after it began to say."""
    choices = {"checked places": False, "full bands": False, "by period": False} | state.get("choices", {})
    return Methods(**{field.name: choices.get(Methods.key(field.name), True) for field in fields(Methods)})


def faults_of(model: str, fit: Any, record: Record) -> list[str]:
    """What is wrong in a fit of the model of this name, which opens as it was saved."""
    methods = record.methods
    faults = []
    if model == "SpatialRegression" and not methods.corrected:
        panel = fit._likelihood.panel
        if panel.has_time_effects:
            faults.append("This fit was saved with a ρ that its time effects bias. Fit it again to correct that.")
        if fit._kind == "durbin" and panel.effects in ("none", "time") and fit._likelihood.filter.is_uneven:
            faults.append(
                "This fit was saved with no lag of its intercept, which these weights need. Fit it again to correct "
                "that."
            )
    if model in ("FunctionalRegression", "FunctionalSAR") and not methods.full_bands and "size" in record.choices:
        faults.append(
            "This fit was saved when the slope's standard errors left out the bias of smoothing and the choice of "
            "its size, so its bands are too narrow. Fit it again."
        )
    if model == "SVCR" and not methods.field_apart and "Intercept" not in fit._design.varying:
        faults.append(
            "This fit was saved when SVCR with a constant intercept found too short a range, and could take the "
            "correlated effect for unequal variance. Its constants' errors are too small. Fit it again."
        )
    if model == "EventStudy" and not methods.by_period:
        faults.append(
            "This study was saved when its effects were pooled over periods and a sale took the date of its nearest "
            "feature. With several dates, or with no fields, they can be biased. Fit it again."
        )
    return faults
