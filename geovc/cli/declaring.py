"""Commands whose flags come from declared options."""

from collections.abc import Callable
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer

from geovc.options import fitting
from geovc.options.option import Given, Option

DATA = fitting.DATA.but(is_required=True)
FORMULA = fitting.FORMULA.but(is_required=True)
OUT = fitting.OUT.but(is_required=True)
OUT_FILE = OUT.but(help="The file to write: .gpkg, .shp, .geojson, .csv or .xlsx.")
OUT_TABLE = fitting.OUT.but(help="A file to write the table to, as well as printing it.")
SAVED = Option("saved", Path, "The fit.geovc that geovc fit wrote.", is_required=True, is_argument=True)
WEIGHTS = Option(
    "weights",
    str,
    "queen, rook, knn:K, band:DISTANCE, inverse[:DISTANCE], or a .gal, .gwt or .csv file.",
    default="queen",
)
LINK_VALUES = Option(
    "link_values", str, "Each link's weight: binary (the default), inverse or inverse-squared distance, or given."
)
UNIT = Option("unit", str, "The column that names each unit, as a file of weights does.")

#: The options of each command, by the name of its function. QGIS's dialogs are made from them.
DECLARED: dict[str, tuple[Option, ...]] = {}


def command(*options: Option) -> Callable[[Callable[[Given], None]], Callable[..., None]]:
    """Give a function the signature from which Typer makes these flags. It is called with those that were typed."""
    by_name = {option.name: option for option in options}

    def with_flags(run: Callable[[Given], None]) -> Callable[..., None]:
        DECLARED[run.__name__] = options

        def call(context: typer.Context, **values: Any) -> None:
            sources: dict[str, Any] = {name: context.get_parameter_source(name) for name in values}
            typed = {name: value for name, value in values.items() if sources[name].name != "DEFAULT"}
            run(Given(by_name, {}).but(**typed))

        parameters = [Parameter("context", Parameter.KEYWORD_ONLY, annotation=typer.Context), *map(_parameter, options)]
        call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        call.__name__ = run.__name__
        call.__doc__ = run.__doc__
        return call

    return with_flags


def _parameter(option: Option) -> Parameter:
    if option.is_argument:
        details = typer.Argument(help=option.help, show_default=False)
    else:
        flag = f"{option.flag}/{option.opposite}" if option.opposite else option.flag
        is_shown = option.default not in (None, False) and "default" not in option.help
        panel = option.group or None
        details = typer.Option(flag, *option.aliases, help=option.help, rich_help_panel=panel, show_default=is_shown)
    accepted = option.type if option.is_required else option.type | None
    default = Parameter.empty if option.is_required else option.default
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[accepted, details])
