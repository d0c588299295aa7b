"""The options that the commands share, with their help."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


Data = Annotated[Path, typer.Argument(help="The observations: a shapefile, GeoPackage, CSV or Excel file.")]
Formula = Annotated[str, typer.Option(help='Such as "log(price) ~ log(area) | rooms". Terms left of | vary.')]
OptionalFormula = Annotated[
    str | None, typer.Option(help='Such as "log(price) ~ log(area) | rooms". Terms left of | vary. Or give --price.')
]
Price = Annotated[str | None, typer.Option(help="The column of prices. A formula is then chosen for you, and printed.")]
Attributes = Annotated[
    list[str] | None, typer.Option(help="With --price: the columns to use, such as area,rooms. By default, any.")
]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
OutFile = Annotated[Path, typer.Option(help="The file to write: .gpkg, .shp, .geojson or .csv.")]
OutTable = Annotated[Path | None, typer.Option(help="A file to write the table to, as well as printing it.")]
Saved = Annotated[Path, typer.Argument(help="The fit.geovc that geovc fit wrote.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]

X = Annotated[str | None, _option("Data", "The column with the longitude or easting.", "--x")]
Y = Annotated[str | None, _option("Data", "The column with the latitude or northing.", "--y")]
Crs = Annotated[str | None, _option("Data", "The data's CRS, such as EPSG:4326, if the file gives none.")]
LayerName = Annotated[str | None, _option("Data", "The layer or sheet to read, if there are several.")]
Encoding = Annotated[str | None, _option("Data", "The text encoding, such as cp1250.")]
IdColumn = Annotated[
    str | None, _option("Data", "The column that names each row, if its name does not show it.", "--id")
]
Decimal = Annotated[str | None, _option("Data", "The decimal mark, if the file leaves it ambiguous.")]

Land = Annotated[Path | None, _option("Land", "Polygons of the land. Without them, distances are straight.")]
Water = Annotated[
    list[Path] | None, _option("Land", "Seas, lakes and rivers. They will do without --domain. May repeat.")
]
Barriers = Annotated[Path | None, _option("Land", "Polygons or lines to cut out: lakes, rivers.")]
Links = Annotated[Path | None, _option("Land", "Lines that cross the water: bridges, ferries.")]
Snap = Annotated[float | None, _option("Land", "How far offshore a point may lie and be moved ashore.")]
Outside = Annotated[str | None, _option("Land", "For points farther out: error (the default) or drop.")]
DistanceTo = Annotated[
    list[str] | None,
    _option("Land", "NAME=LAYER or NAME=shore: a new column, the distance by land to the nearest feature. May repeat."),
]

ValueAt = Annotated[
    list[str] | None, _option("Land", "NAME=RASTER or NAME=POLYGONS:COLUMN: a new column, the value there. May repeat.")
]
CountWithin = Annotated[
    list[str] | None, _option("Land", "NAME=LAYER:DISTANCE: a new column, the features that near by land. May repeat.")
]

ModelName = Annotated[str, _option("Model", "spline (the default), gwr, mgwr, svcr or stvcr.")]
Bandwidth = Annotated[
    str | None, _option("Model", "Neighbours, or a distance with --fixed; SPACE,TIME for stvcr; TERM=N,... for mgwr.")
]
Adaptive = Annotated[bool | None, _option("Model", "Count neighbours (the default), or not.", "--adaptive/--fixed")]
Kernel = Annotated[
    str | None, _option("Model", "bisquare (the default), gaussian, exponential, epanechnikov, tricube or box.")
]
Criterion = Annotated[str | None, _option("Model", "What the search minimises: aicc, loo or kfold.")]
Degree = Annotated[int | None, _option("Model", "0 for local constant, 1 for local linear.")]
Constants = Annotated[str | None, _option("Model", "How constant terms are estimated: profile or average.")]
Correlation = Annotated[str | None, _option("Model", "For svcr: exponential (the default), mixed or matern.")]
Noise = Annotated[str | None, _option("Model", "For svcr: each row's noise variance, as a number or a column.")]
Time = Annotated[
    str | None, _option("Model", "The column with the time of sale, if it is not the formula's one column of dates.")
]
Valid = Annotated[
    list[str] | None, _option("Data", "COLUMN=LOW:HIGH, such as rooms=1:20. Other values count as missing. May repeat.")
]
Cycle = Annotated[float | None, _option("Model", "For stvcr: the period after which time wraps, such as 24.")]
Errors = Annotated[str | None, _option("Model", "robust (the spline's default) or classical (the others').")]
SampleWeight = Annotated[str | None, _option("Model", "A column of precision weights.")]
Method = Annotated[str | None, _option("Model", "For spline: joint (the default) or ratio.")]
Penalty = Annotated[str | None, _option("Model", "For spline: both (the default), gradient or laplacian.")]
Censored = Annotated[
    str | None, _option("Model", "For spline: LOW:HIGH, the limits at which prices are capped, such as :500000.")
]
Missing = Annotated[
    str | None,
    _option("Model", "For spline: drop rows that lack an attribute, or keep them (the default with --price)."),
]
Boost = Annotated[bool, _option("Model", "For spline: add trees, if they sharpen the values.", "--boost")]
Smoothing = Annotated[str | None, _option("Model", "For spline: reml (the default), gcv, kfold or a number.")]
MeshSize = Annotated[float | None, _option("Model", "For spline: the length of an edge, for an even mesh.")]
Order = Annotated[int | None, _option("Model", "For spline: 1 for linear elements, 2 for quadratic.")]
Family = Annotated[str | None, _option("Model", "For spline and gwr: gaussian (the default), poisson or binomial.")]
Exposure = Annotated[str | None, _option("Model", "For poisson: the column that counts are proportional to.")]
Standardize = Annotated[
    bool | None, _option("Model", "For mgwr: centre and scale (the default), or not.", "--standardize/--raw")
]
Tolerance = Annotated[float | None, _option("Model", "For mgwr: the change at which backfitting stops.")]
Weights = Annotated[
    str, typer.Option(help="queen, rook, knn:K, band:DISTANCE, inverse[:DISTANCE], or a .gal, .gwt or .csv file.")
]
LinkValues = Annotated[
    str | None,
    typer.Option(help="Each link's weight: binary (the default), inverse or inverse-squared distance, or given."),
]
Unit = Annotated[str | None, typer.Option(help="The column that names each unit, as a file of weights does.")]
Seed = Annotated[int | None, _option("Model", "The seed for anything random.")]

WithoutData = Annotated[bool, _option("Output", "For spline: keep the sales out of fit.geovc.", "--without-data")]
Zones = Annotated[Path | None, _option("Output", "Polygons to average over, for zones.gpkg and choropleths.")]
Resolution = Annotated[float | None, _option("Output", "The side of a raster cell. By default it follows the data.")]
MaxDistance = Annotated[
    float | None, _option("Output", "Leave raster cells empty this far from every observation; inf keeps all.")
]
ShadowPrice = Annotated[list[str] | None, _option("Output", "Columns to put a money value on, such as area,rooms.")]
Reference = Annotated[str | None, _option("Output", "One dwelling to price everywhere, such as area=100,rooms=3.")]
Level = Annotated[str | None, _option("Output", "For the shadow price of a category: which value.")]
AsOf = Annotated[str | None, _option("Output", "The date to value at, such as 2016-06-30. By default, each row's own.")]
Base = Annotated[str | None, _option("Output", "The date or period at which the price index is 100, such as 2012.")]
Freq = Annotated[str | None, _option("Output", "The periods of the price index: month, quarter or year.")]
Currency = Annotated[str | None, _option("Output", "The unit of money, for legends.")]
Submarkets = Annotated[str | None, _option("Output", "How many submarkets to draw, or auto.")]
TestConstancy = Annotated[bool, _option("Output", "Test which terms really vary.", "--test-constancy")]
ZoneLabels = Annotated[
    str | None, _option("Output", "The zones' column of names, or auto; or a layer of places to name.")
]
MapFormat = Annotated[str | None, _option("Output", "svg or pdf, to write the pictures in that format too.")]
Rasters = Annotated[bool, _option("Output", "Write the rasters (the default), or not.", "--rasters/--no-rasters")]
Extent = Annotated[
    str | None, _option("Output", "The part of the maps to draw: WEST,SOUTH,EAST,NORTH, a layer, or all.")
]
Names = Annotated[
    list[str] | None, _option("Output", "COLUMN=WORDS [UNIT], for titles and legends. May repeat.", "--names", "--name")
]
Scheme = Annotated[str | None, _option("Output", "Map classes: quantiles (the default), equalinterval, fisherjenks...")]

Threads = Annotated[int | None, _option("Computing", "How many threads to use. By default, every core.")]
Scheduler = Annotated[str | None, _option("Computing", "The address of a Dask scheduler.")]
