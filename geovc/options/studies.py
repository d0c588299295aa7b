"""The options of the studies of events and borders, and of scenarios."""

from functools import partial
from pathlib import Path

from geovc.options import parsing
from geovc.options.fitting import PLACE_VARIABLES, named
from geovc.options.option import Option, grouped

_OF_THE_SPLINE = (*named("valid", "blank", "names", "sample_weight"), *PLACE_VARIABLES, *named("errors", "missing"))

OF_EVENTS = (
    Option("features", Path, "What opened or closed: points, lines or polygons.", is_required=True),
    Option("date", str, "When, or the features' column of dates.", is_required=True),
    Option("time", str, "The column with the time of sale.", is_required=True),
    Option(
        "rings", str, "Outer radii, such as 400,800. By default, the effect's decay is estimated.", parse=parsing.sizes
    ),
    *grouped(
        "The study",
        Option("period", str, "A period's length: year, quarter, month, or a number.", parse=parsing.number_or_name),
        Option("base", int, "The period that effects are measured from, such as -2."),
        Option("window", str, "The first and last periods to keep, such as -3,4.", parse=parsing.sizes),
        Option("within", float, "Use only the sales within this distance of a feature."),
        Option("id", str, "The column that names each dwelling, for a study of resales."),
    ),
    *_OF_THE_SPLINE,
)
PARCELS = Option("parcels", Path, "Every dwelling, for the total in money.")
OF_BORDERS = (
    Option("zones", Path, "Polygons whose borders are studied.", is_required=True),
    Option("value", str, "The zones' column of numbers, such as a score. Without it, only the jumps are found."),
    Option("within", float, "Use only the sales within this distance of a border.", group="The study"),
    *named("time"),
    *_OF_THE_SPLINE,
)
CHECKS = grouped(
    "The study",
    Option(
        "cluster",
        str,
        "Also give errors clustered by a column, by polygons, or within a distance.",
        parse=parsing.number_or_name,
        may_name_file=True,
    ),
    Option("placebo", int, "Also make so many false studies, and give the p-value among them."),
)
OF_SCENARIOS = (
    Option(
        "change",
        list[str],
        "COLUMN=VALUE, or a step such as area=+10 or noise=-5%. May repeat.",
        parse=partial(parsing.by_name, "--change", "COLUMN=VALUE"),
    ),
    Option(
        "add",
        list[str],
        "NAME=LAYER: features that join those of a distance or a count.",
        parse=partial(parsing.by_name, "--add", "NAME=LAYER"),
    ),
    *PLACE_VARIABLES,
)
