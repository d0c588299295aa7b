"""The options of `geovc fit`, which are the keys of a recipe. Other commands take some of them too.

Each tuple goes to one call of the library, as keywords of the same names.
"""

from pathlib import Path

from geovc.options import parsing
from geovc.options.option import Option, grouped

MODELS = {"spline": "SplineVC", "gwr": "GWR", "mgwr": "MGWR", "svcr": "SVCR", "stvcr": "STVCR"}

DATA = Option("data", Path, "The observations: a shapefile, GeoPackage, CSV or Excel file.", is_argument=True)
OUT = Option("out", Path, "The folder for the results.")
OVERWRITE = Option("overwrite", bool, "Replace results that are already there.", default=False)
RECIPE = Option("recipe", Path, "A recipe.toml, from geovc suggest or an earlier fit. Flags override it.")
FORMULA = Option("formula", str, 'Such as "log(price) ~ log(area) | rooms". Terms left of | vary.')
BY = Option("by", str, "A column of markets, such as cities, each of which gets a fit and a folder.")

#: For `suggest`.
CHOOSING = grouped(
    "Choosing a model",
    Option("price", str, "The column of prices. A formula is then chosen for you, and printed."),
    Option("attributes", list[str], "With --price: the columns to use, such as area,rooms. By default, any."),
    Option("exclude", list[str], "With --price: columns that are never used."),
)

#: For `read`.
READING = grouped(
    "Reading",
    Option("x", str, "The column with the longitude or easting."),
    Option("y", str, "The column with the latitude or northing."),
    Option("crs", str, "The data's CRS, such as EPSG:4326, if the file gives none."),
    Option("layer", str, "The layer or sheet to read, if there are several."),
    Option("encoding", str, "The text encoding, such as cp1250."),
    Option("decimal", str, "The decimal mark, if the file leaves it ambiguous."),
    Option("where", str, "Only the rows that meet a condition, such as \"price > 1e4 and deed == 'A'\"."),
    Option("join", Path, "A layer, such as the parcels, whose geometry and columns each row takes."),
    Option("on", str, "For --join: the column that both have, or OURS=THEIRS.", parse=parsing.one_or_two_names),
)
ID = Option("id", str, "The column that names each row, if its name does not show it.", group="Reading")

#: For `Domain`.
LAND = grouped(
    "Land",
    Option("domain", Path, "Polygons of the land, or world for the world's coast. Without it, distances are straight."),
    Option("water", list[Path], "Seas, lakes and rivers. They will do without --domain. May repeat."),
    Option("barriers", Path, "Polygons or lines to cut out: lakes, rivers."),
    Option("links", Path, "Lines that cross the water: bridges, ferries."),
    Option("snap", float, "How far offshore a point may lie and be moved ashore."),
    Option("outside", str, "For points farther out: error (the default) or drop.", choices=("error", "drop")),
)

PLACE_VARIABLES = grouped(
    "Columns",
    Option(
        "distance_to",
        list[str],
        "NAME=LAYER or NAME=shore: a new column, the distance by land to the nearest feature. May repeat.",
        parse=parsing.features,
        may_name_file=True,
    ),
    Option(
        "value_at",
        list[str],
        "NAME=RASTER, NAME=RASTERS:ONE or NAME=POLYGONS:COLUMN: a new column, the value there. May repeat.",
        parse=parsing.surfaces,
        may_name_file=True,
    ),
    Option(
        "count_within",
        list[str],
        "NAME=LAYER:DISTANCE: a new column, the features that near by land. May repeat.",
        parse=parsing.counts,
        may_name_file=True,
    ),
)
_COLUMNS = grouped(
    "Columns",
    Option("time", str, 'The time of sale, if it is not the formula\'s one column of dates; or "YEAR & MONTH".'),
    Option(
        "valid",
        list[str],
        "COLUMN=LOW:HIGH, such as rooms=1:20. Other values count as missing. May repeat.",
        parse=parsing.ranges,
    ),
    Option("blank", list[str], "COLUMN=none or COLUMN=unknown: what a blank means. May repeat.", parse=parsing.blanks),
    Option(
        "names",
        list[str],
        "COLUMN=WORDS [UNIT], for titles and legends. May repeat.",
        parse=parsing.names,
        aliases=("--name",),
    ),
    Option("sample_weight", str, "A column of precision weights."),
    Option("exposure", str, "For poisson: the column that counts are proportional to."),
)
MODEL = Option(
    "model",
    str,
    "spline (the default), gwr, mgwr, svcr or stvcr.",
    default="spline",
    group="Model",
    choices=tuple(MODELS),
)
_ANY_MODEL = grouped(
    "Model",
    Option("errors", str, "robust (the spline's default) or classical (the others').", choices=("robust", "classical")),
    Option(
        "family",
        str,
        "For spline and gwr: gaussian (the default), poisson or binomial.",
        choices=("gaussian", "poisson", "binomial"),
    ),
    Option("folds", int, "For k-fold choices of smoothness or bandwidth: how many folds."),
    Option("seed", int, "The seed for anything random."),
)
_SPLINE = grouped(
    "The spline",
    Option(
        "missing",
        str,
        "drop rows that lack an attribute, or keep them (the default with --price).",
        choices=("drop", "keep"),
    ),
    Option(
        "distinct",
        str,
        "Columns that tell dwellings apart, such as id or area,floor,built. Only the latest row of each is fitted.",
        parse=parsing.with_commas,
    ),
    Option("boost", bool, "Add trees, if they sharpen the values.", opposite="--no-boost"),
    Option("censored", str, "LOW:HIGH, the limits at which prices are capped, such as :500000.", parse=parsing.limits),
    Option("method", str, "joint (the default) or ratio.", choices=("joint", "ratio")),
    Option(
        "penalty", str, "both (the default), gradient or laplacian.", choices=("both", "auto", "gradient", "laplacian")
    ),
    Option(
        "smoothing",
        str,
        "reml (the default), gcv, kfold or a number.",
        parse=parsing.number_or_name,
        choices=("reml", "gcv", "kfold"),
    ),
    Option("mesh_size", float, "The length of an edge, for an even mesh."),
    Option("order", int, "1 for linear elements, 2 for quadratic."),
    Option("weighted", bool, "For --method ratio: weight the ratios (the default), or not.", opposite="--unweighted"),
    Option(
        "controls",
        str,
        "For --method ratio: smooth the constant terms (the default), or partial them out.",
        choices=("smooth", "partial"),
    ),
)
_KERNELS = grouped(
    "Kernel models",
    Option(
        "bandwidth",
        str,
        "Neighbours, or a distance with --fixed; SPACE,TIME for stvcr; TERM=N,... for mgwr.",
        parse=parsing.sizes,
    ),
    Option("adaptive", bool, "Count neighbours (the default), or not.", opposite="--fixed"),
    Option(
        "kernel",
        str,
        "bisquare (the default), gaussian, exponential, epanechnikov, tricube or box.",
        choices=("bisquare", "gaussian", "exponential", "epanechnikov", "tricube", "box"),
    ),
    Option("criterion", str, "What the search minimises: aicc, loo or kfold.", choices=("aicc", "loo", "cv", "kfold")),
    Option("degree", int, "0 for local constant, 1 for local linear."),
    Option("constants", str, "How constant terms are estimated: profile or average.", choices=("profile", "average")),
    Option(
        "correlation",
        str,
        "For svcr: exponential (the default), mixed or matern.",
        choices=("exponential", "mixed", "matern"),
    ),
    Option(
        "measurement_variance",
        str,
        "For svcr: each row's noise variance, as a number or a column.",
        parse=parsing.number_or_name,
    ),
    Option("cycle", float, "For stvcr: the period after which time wraps, such as 24."),
    Option("standardize", bool, "For mgwr: centre and scale (the default), or not.", opposite="--raw"),
    Option("tolerance", float, "For mgwr: the change at which backfitting stops."),
)
#: For the model's class.
OF_MODELS = (*_COLUMNS, *PLACE_VARIABLES, *_ANY_MODEL, *_SPLINE, *_KERNELS)

#: For `to_folder`.
OUTPUT = grouped(
    "Output",
    Option("zones", Path, "Polygons to average over, for zones.gpkg and choropleths."),
    Option("shadow_price", list[str], "Columns to put a money value on, such as area,rooms."),
    Option("currency", str, "The unit of money, for legends."),
    Option("reference", str, "One dwelling to price everywhere, such as area=100,rooms=3.", parse=parsing.dwelling),
    Option("level", str, "For the shadow price of a category: which value."),
    Option("as_of", str, "The date to value at, such as 2016-06-30. By default, each row's own."),
    Option("base", str, "The date or period at which the price index is 100, such as 2012."),
    Option("freq", str, "The periods of the price index: month, quarter or year.", parse=parsing.number_or_name),
    Option("submarkets", str, "How many submarkets to draw, or auto.", parse=parsing.number_of_submarkets),
    Option("test_constancy", bool, "Test which terms really vary.", opposite="--no-test-constancy"),
    Option("without_data", bool, "For spline: keep the sales out of fit.geovc.", opposite="--with-data"),
) + grouped(
    "Maps and rasters",
    Option("scheme", str, "Map classes: quantiles (the default), equalinterval, fisherjenks..."),
    Option(
        "zone_labels",
        str,
        "The zones' column of names, or auto; or a layer of places to name.",
        parse=parsing.labels,
        may_name_file=True,
    ),
    Option(
        "extent",
        str,
        "The part of the maps to draw: WEST,SOUTH,EAST,NORTH, a layer, or all.",
        parse=parsing.extent,
        may_name_file=True,
    ),
    Option("basemap", str, "Streets behind the maps: a provider such as CartoDB.Positron, or a URL of tiles."),
    Option("map_format", str, "svg or pdf, to write the pictures in that format too.", choices=("png", "svg", "pdf")),
    Option("rasters", bool, "Write the rasters (the default), or not.", opposite="--no-rasters"),
    Option("resolution", float, "The side of a raster cell. By default it follows the data."),
    Option("max_distance", float, "Leave raster cells empty this far from every observation; inf keeps all."),
)

#: For `parallel`.
COMPUTING = grouped(
    "Computing",
    Option("threads", int, "How many threads to use. By default, every core."),
    Option("scheduler", str, "The address of a Dask scheduler."),
)

_EVERY = (
    DATA,
    OUT,
    OVERWRITE,
    RECIPE,
    FORMULA,
    BY,
    *CHOOSING,
    *READING,
    ID,
    *LAND,
    MODEL,
    *OF_MODELS,
    *OUTPUT,
    *COMPUTING,
)
OPTIONS = {option.name: option for option in _EVERY}

#: What most people need, in the order in which `geovc fit --help` opens with them.
COMMON = (
    "price",
    "out",
    "recipe",
    "formula",
    "where",
    "by",
    "crs",
    "domain",
    "zones",
    "shadow_price",
    "currency",
    "overwrite",
)
#: These say how one run goes, and not what it gives, so no recipe is saved with them.
OF_THE_RUN = ("out", "overwrite", "recipe", "threads", "scheduler")


def named(*names: str) -> tuple[Option, ...]:
    return tuple(OPTIONS[name] for name in names)


def in_order_of_help() -> list[Option]:
    """The options of `geovc fit`: the common ones, and then the others by group."""
    common = [option.but(group="") for option in named(*COMMON)]
    return common + [option for option in _EVERY if option.name not in COMMON]
