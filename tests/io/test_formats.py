"""Files as other programs write them."""

import gzip
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geovc
from geovc.io.dates import Calendar, _hours

IDS = {
    "long": ["172031234567890101", "172031234567890102", "172031234567890103"],
    "too long": ["1720312345678901010101", "1720312345678901010102", "7"],
    "zeros": ["0012", "0013", "1400"],
    "exponent": ["12E3", "12000", "13E4"],
    "blanks": ["172031234567890101", None, "172031234567890103"],
    "short blanks": ["1720312", None, "1720313"],
}


@pytest.fixture
def layer(sales):
    return sales[["price", "area", "kind", "geometry"]][:30]


def zipped(folder, path):
    with zipfile.ZipFile(path, "w") as archive:
        for file in folder.rglob("*"):
            archive.write(file, file.relative_to(folder))
    return path


@pytest.mark.parametrize("name", ["a.csv", "semicolons.csv", "a.xlsx"])
@pytest.mark.parametrize("column", ["parcel", "ref"])
@pytest.mark.parametrize("ids", IDS.values(), ids=IDS)
def test_ids_are_kept_exactly(tmp_path, name, column, ids):
    table = pd.DataFrame({column: ids, "area": [80, 90, 100]})
    if name.endswith("xlsx"):
        table.to_excel(tmp_path / name, index=False)
    else:
        table.to_csv(tmp_path / name, index=False, sep=";" if name != "a.csv" else ",")
    assert [None if pd.isna(cell) else str(cell) for cell in geovc.read(tmp_path / name)[column]] == ids


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet"])
def test_long_integers_with_gaps_in_a_layer(layer, tmp_path, name):
    ids = pd.array([172031234567890101, None, 172031234567890103], "Int64")
    table = layer[:3].assign(ref=ids)
    table.to_parquet(tmp_path / name) if name.endswith("parquet") else table.to_file(tmp_path / name)
    pd.testing.assert_extension_array_equal(geovc.read(tmp_path / name)["ref"].array, ids)


@pytest.mark.parametrize(
    "text",
    [
        "lon;lat;lot\n9.19012;45.46421;1.200\n9.18244;45.47103;880\n9.20511;45.45877;2.100\n",
        "lon;lat;lot\n9.19012;45.46421;1.234\n9.18244;45.47103;2.125\n",
        "lon,lat,lot\n9.19012,45.46421,1.200\n9.18244,45.47103,880\n",
        "lon;lat;lot\n9,19012;45,46421;1,200\n9,18244;45,47103;880\n",
        "ratio\tlot\n0.5\t1.200\n0.25\t2.100\n",
    ],
)
def test_one_column_proves_nothing_about_another(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(geovc.InputError, match="'lot'.*decimal="):
        geovc.read(tmp_path / "t.csv")


@pytest.mark.parametrize("seed", range(20))
def test_a_table_in_any_supported_spelling_reads_back_the_same(tmp_path, seed):
    rng = np.random.default_rng(seed)
    n, decimal = rng.integers(3, 40), rng.choice([".", ","])
    table = pd.DataFrame(
        {
            "parcel": [f"0{number}" for number in rng.integers(10**16, 10**17, n)],
            "price": rng.integers(50, 3000, n) * 1000 + 1,
            "área": rng.integers(1000, 300_000, n) / 100 + 0.01,
            "change": rng.integers(-99, 99, n) + 0.5,
            "street": rng.choice(["High St", "Rue d'Été, 2", 'The "Mews"'], n),
        }
    )
    grouping = rng.choice(["", " ", "'", "," if decimal == "." else "."])
    money = rng.choice(["{}", "€ {}", "{} EUR"])

    def spelt(number, digits):
        return f"{number:,.{digits}f}".translate({ord(","): grouping, ord("."): decimal})

    written = table.assign(
        price=[money.format(spelt(price, 0)) for price in table["price"]],
        área=[spelt(area, 2) for area in table["área"]],
        change=[f"({spelt(-one, 1)})" if one < 0 and seed % 2 else spelt(one, 1) for one in table["change"]],
    )
    text = written.to_csv(index=False, sep=rng.choice(list(",;\t|")), lineterminator=rng.choice(["\n", "\r\n"]))
    data = ("Sales\n\n" * (seed % 3 == 0) + text).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    path = tmp_path / ("t.csv" if seed % 4 else "t.csv.gz")
    path.write_bytes(data if seed % 4 else gzip.compress(data))
    pd.testing.assert_frame_equal(geovc.read(path), table, check_dtype=False)


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize(
    "layout",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%y%m%d", "%Y%m%dT000000"],
)
@pytest.mark.parametrize("seed", range(2))
def test_dates_in_any_supported_spelling_read_back_the_same(tmp_path, layout, seed):
    rng = np.random.default_rng(seed)
    dates = pd.Series(
        pd.Timestamp(int(rng.integers(1985, 2025)), 1, 1) + pd.to_timedelta(rng.integers(0, 1500, 80), "D")
    )
    pd.DataFrame({"sold": dates.dt.strftime(layout), "n": 1}).to_csv(tmp_path / "t.csv", index=False)
    column = geovc.read(tmp_path / "t.csv")["sold"]
    assert list(Calendar.of(column).read(column)) == list(dates)


@pytest.mark.parametrize("mark", ["pm", "PM", "Pm", "pM"])
def test_the_afternoon_is_read_in_any_case(mark):
    assert _hours(pd.Series([f"3/25/2020 3:30 {mark}", "3/25/2020 3:30 aM"])).tolist() == [15.5, 3.5]


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".xlsx", ".gpkg", ".dta", ".parquet", ".zip", ".geojson"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_no_damaged_file_gives_a_traceback(layer, tmp_path, suffix):
    path, plain, rng = tmp_path / f"t{suffix}", pd.DataFrame(layer.to_wkt()), np.random.default_rng(0)
    writers = {".xlsx": plain.to_excel, ".dta": plain.to_stata, ".parquet": layer.to_parquet}
    writers.get(suffix, layer.to_file if suffix in (".gpkg", ".geojson") else plain.to_csv)(path)
    whole, refused = path.read_bytes(), 0
    for trial in range(25):
        data = bytearray(whole[: rng.integers(len(whole))] if trial % 3 == 0 else whole)
        for place in rng.integers(max(len(data), 1), size=min(len(data), trial)):
            data[place] = rng.choice(list(b'\0\n",;9e\xff'))
        path.write_bytes(data)
        try:
            geovc.read(path)
        except geovc.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("above", "below", "message"),
    [
        ("", "Total,6000,,\n", "1 row.*totals.*line 5"),
        ("", ",6000,270,\n", "1 row.*totals"),
        ("", "Sum,6000,270,\nAverage,2000,90,\n", "2 rows.*totals"),
        (",$,,\n", "", "units: '.'"),
        (",EUR,m²,\n", "", "units: 'EUR', 'm²'"),
    ],
)
def test_units_and_totals_are_left_out_and_counted(tmp_path, above, below, message):
    header, body = "street,price,area,kind\n", "Total Way,1000,80,flat\nB,2000,90,flat\nC,3000,100,house\n"
    (tmp_path / "clean.csv").write_text(header + body, "utf-8")
    (tmp_path / "t.csv").write_text(header + above + body + below, "utf-8")
    with pytest.warns(geovc.GeovcWarning, match=message):
        pd.testing.assert_frame_equal(geovc.read(tmp_path / "t.csv"), geovc.read(tmp_path / "clean.csv"))


@pytest.mark.parametrize("has_places", [True, False])
def test_a_grade_called_average_is_not_a_row_of_averages(tmp_path, has_places):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"price": rng.integers(1e5, 9e5, 60), "area": rng.integers(40, 200, 60)})
    table["grade"] = rng.choice(["Average", "Good", "Fair", "Poor", "Total loss"], 60)
    table["garage"] = np.where(rng.random(60) < 0.4, None, "brick")
    if has_places:
        table[["longitude", "latitude"]] = rng.random((60, 2)) + [4, 52]
    totals = [table[:30][["price", "area"]].sum().to_frame().T, table[["price", "area"]].mean().round().to_frame().T]
    parts = [table[:30], totals[0].assign(grade="Subtotal"), table[30:], totals[1].assign(grade="Average")]
    pd.concat(parts).to_csv(tmp_path / "t.csv", index=False)
    with pytest.warns(geovc.GeovcWarning, match="2 rows.*line 32, 63"):
        assert geovc.read(tmp_path / "t.csv")["price"].tolist() == table["price"].tolist()


def test_a_table_may_be_separated_by_spaces(tmp_path):
    (tmp_path / "t.txt").write_text('price  area street\n 1000.5 80 "Oak Road"\n 2000.0 95  Elm\n 1500.0 70 Ash\n')
    expected = {"price": [1000.5, 2000, 1500], "area": [80, 95, 70], "street": ["Oak Road", "Elm", "Ash"]}
    assert geovc.read(tmp_path / "t.txt").to_dict("list") == expected


@pytest.mark.parametrize("name", ["wkt.csv", "a.tab", "a.parquet", "a.feather", "gdb.zip", "csv.zip"])
def test_layers_in_other_formats(layer, tmp_path, name):
    (folder := tmp_path / "inside").mkdir()
    if name == "gdb.zip":
        layer.to_file(folder / "town.gdb", driver="OpenFileGDB")
    elif name == "csv.zip":
        layer.to_wkt().to_csv(folder / "sales.csv")
    path = zipped(folder, tmp_path / name) if name.endswith("zip") else tmp_path / name
    writers = {"wkt.csv": layer.to_wkt().to_csv, "a.parquet": layer.to_parquet, "a.feather": layer.to_feather}
    if not path.exists():
        writers.get(name, layer.to_file)(path)
    found = geovc.read(path)
    np.testing.assert_allclose(found.get_coordinates(), layer.get_coordinates(), atol=0.05)
    assert list(found["kind"]) == list(layer["kind"]) and np.allclose(found["price"], layer["price"])


def test_tables_in_other_formats(tmp_path):
    table, book = pd.DataFrame({"price": [1200.5, 900.0], "kind": ["a", "b"]}), pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("sales")
    for (row, column), cell in np.ndenumerate(np.vstack([table.columns, table])):
        sheet.write(row, column, cell)
    book.save(tmp_path / "t.xls")
    table.to_stata(tmp_path / "t.dta", write_index=False)
    table.to_csv(tmp_path / "t.tab", sep="\t", index=False)
    for name in ("t.xls", "t.dta", "t.tab"):
        pd.testing.assert_frame_equal(geovc.read(tmp_path / name), table, check_dtype=False)


def test_two_layers_of_one_name_in_a_zip(layer, tmp_path):
    for year, rows in ((2020, layer[:10]), (2021, layer[10:])):
        (tmp_path / "in" / str(year)).mkdir(parents=True)
        rows.to_file(tmp_path / "in" / str(year) / "sales.shp")
    path = zipped(tmp_path / "in", tmp_path / "two.zip")
    with pytest.raises(geovc.InputError, match="2020/sales.shp"):
        geovc.read(path)
    assert len(geovc.read(path, layer="2021/sales")) == 20


def test_degrees_on_a_projected_layer_are_not_given_its_crs(layer, tmp_path):
    degrees = layer.to_crs(4326).get_coordinates()
    layer.assign(lon=degrees["x"], lat=degrees["y"], e=layer.geometry.x, n=layer.geometry.y).to_file(
        tmp_path / "a.gpkg"
    )
    with pytest.warns(geovc.GeovcWarning, match="read as degrees"):
        assert geovc.read(tmp_path / "a.gpkg", "lon", "lat").to_crs(layer.crs).distance(layer).max() < 0.01
    assert geovc.read(tmp_path / "a.gpkg", "e", "n").crs == layer.crs


def test_columns_named_as_coordinates_are_used_with_a_note(sales):
    degrees, model = sales.to_crs(4326), geovc.GWR("price ~ area", bandwidth=80)
    plain = pd.DataFrame(sales[["price", "area"]]).assign(Longitude=degrees.geometry.x, LAT=degrees.geometry.y)
    with pytest.warns(geovc.GeovcWarning, match="Longitude and LAT, in WGS 84"):
        fit = model.fit(plain)
        np.testing.assert_allclose(fit.predict(plain), model.fit(degrees).predict(degrees))


def test_a_long_polygon_as_text(tmp_path):
    shape = shapely.Point(0, 0).buffer(1e5, quad_segs=4000)
    pd.DataFrame({"name": ["a"], "WKT": [f"SRID=32610;{shape.wkt}"]}).to_csv(tmp_path / "land.csv", index=False)
    found = geovc.read(tmp_path / "land.csv")
    assert isinstance(found, gpd.GeoDataFrame) and found.crs == 32610 and found.area[0] == pytest.approx(shape.area)


@pytest.mark.parametrize("columns", [["price"], ["price", "area"]])
def test_a_nameless_index_does_not_hide_the_header(layer, tmp_path, columns):
    layer[columns].to_csv(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(geovc.read(tmp_path / "t.csv")[columns], layer[columns], check_dtype=False)


@pytest.mark.filterwarnings("ignore:.*(were read with the year|was read as YYMMDD)")
@pytest.mark.parametrize("layout", ["%y-%m-%d", "%y/%m/%d", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%b %d, %y", "%y%m%d"])
@pytest.mark.parametrize("start", ["1966", "1973", "1997", "2005", "2018"])
def test_years_of_two_digits_are_read_right(layout, start):
    dates = pd.date_range(start, periods=200, freq="9D")
    column = pd.Series(dates.strftime(layout), name="sold")
    calendar = Calendar.of(column)
    assert list(calendar.read(column)) == list(dates)
    assert list(calendar.read(column[150:151])) == [dates[150]]


@pytest.mark.parametrize(("cells", "order"), [(["21-03-25", "21-07-01"], "first"), (["21-03-25", "19-07-25"], "last")])
def test_a_year_that_could_stand_at_either_end_is_named(cells, order):
    with pytest.warns(geovc.GeovcWarning, match=f"'21-03-25' were read with the year {order}"):
        Calendar.of(pd.Series(cells, name="sold"))
