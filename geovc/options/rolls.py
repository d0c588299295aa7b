"""The options of a roll."""

from geovc.options.fitting import OPTIONS
from geovc.options.option import Option

#: For `roll_to_folder`, which calls the dates `time` and `previous_time`.
OF_ROLLS = (
    OPTIONS["as_of"].but(help="The date of valuation. By default, that of the last sale.", group=""),
    OPTIONS["id"].but(help="The column that names each parcel, if its name does not show it.", group=""),
    Option("previous", str, "An earlier fit.geovc, or the parcels' column of earlier values.", may_name_file=True),
    Option("previous_as_of", str, "The date at which that fit values. By default, that of its last sale."),
    Option("equalise", bool, "Rescale the values so that held-out PRB is zero.", default=False),
    Option("by", list[str], "A column of the sales or the parcels, for a ratio study. May repeat."),
    OPTIONS["zones"].but(help="Polygons, by which the sales are studied and counted.", group=""),
    OPTIONS["currency"].but(group=""),
)
