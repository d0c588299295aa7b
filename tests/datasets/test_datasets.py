from pathlib import Path

import numpy as np
import pytest
import shapely

import geovc
from geovc import datasets


def test_the_shapefiles_hold_the_generated_town():
    town, folder = datasets.lagoon_town(), Path(__file__).parents[2] / "data" / "lagoon"
    np.testing.assert_allclose(geovc.read(folder / "sales.shp")["price"], town.sales["price"])
    for name in ("land", "links", "districts"):
        saved = geovc.read(folder / f"{name}.shp").normalize()
        assert saved.geom_equals_exact(getattr(town, name).normalize(), 0.2).all()


def test_the_links_join_the_town_and_the_districts_tile_it(town, land):
    assert np.isfinite(land.distance(town.sales.iloc[:1], town.sales)).all()
    assert town.districts.area.sum() == pytest.approx(town.land.area.sum(), rel=1e-4)
    assert (town.districts.geom_type == "Polygon").all()


def test_the_horseshoe_has_its_published_range():
    shoe = datasets.horseshoe(5000)
    assert shapely.contains(shoe.land, shoe.sites.geometry).all()
    assert (shoe.sites["beta"].min(), shoe.sites["beta"].max()) == pytest.approx((-4.2, 4.2), abs=0.06)


def test_the_real_sets_load():
    assert [len(load()) for load in (datasets.baltimore, datasets.berlin, datasets.georgia)] == [211, 2203, 159]
    assert (
        datasets.berlin().to_crs(datasets.berlin_boundary().crs).within(datasets.berlin_boundary().union_all()).mean()
        > 0.95
    )
