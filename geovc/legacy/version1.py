"""From format 1, which kept the outcome of each search under the order of its call, to format 2.

A spline's file held no coefficients. `geovc.legacy.spline` solves for them.
"""

from typing import Any

_SEARCHES = {"SVCR": ("first search", "search")}  # in the order in which they were made; otherwise there was one


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    choices = content["choices"]
    state: dict[str, Any] = {"results": {"fitted values": content["fitted"]}}
    if content["model"] == "SplineVC":
        content["options"]["errors"] = "classical"
        penalties = [choices[f"penalties {number}"] for number in range(1, len(choices))]
        state["choices"] = {}
        state["version 1"] = {"mesh": choices["mesh 1"], "penalties": penalties}
    else:
        state["choices"] = {"unplaced": []}
        for key, value in choices.items():
            name, number = key.rsplit(" ", 1)
            if name == "search":
                name = _SEARCHES.get(content["model"], ("search",))[int(number) - 1]
            state["choices"][name] = value
    return content | {"ids": [], "layout": None, "first_reading": True, "state": state}
