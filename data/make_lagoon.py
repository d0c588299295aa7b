"""Write the synthetic lagoon town as shapefiles, beside this script."""

from pathlib import Path

from geovc.datasets import lagoon_town

town, folder = lagoon_town(), Path(__file__).parent / "lagoon"
folder.mkdir(exist_ok=True)
town.sales.assign(date=town.sales["date"].dt.strftime("%Y-%m-%d")).to_file(folder / "sales.shp", RESIZE="YES")
for name in ("land", "links", "districts"):
    getattr(town, name).to_file(folder / f"{name}.shp")
