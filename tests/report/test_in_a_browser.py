"""The report under a real mouse, keyboard, finger and printer, with tiles from a server of the test's own."""

import io
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from programs import need
from pypdf import PdfReader
from pyproj import Transformer

import geovc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")]
HOSTILE = "<img src=x onerror=\"document.title='run'\"></script>"
OUTLIER = 40


def colour_of(zoom, column, row):
    return (60 + 10 * zoom, 40 * (column % 6), 40 * (row % 6))


@pytest.fixture(scope="module")
def tiles():
    """A server whose tiles each have one colour. It lists the requests, with their user agents."""
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["User-Agent"]))
            self.send_response(200)
            self.end_headers()
            Image.new("RGB", (256, 256), colour_of(*map(int, re.findall(r"\d+", self.path)))).save(self.wfile, "png")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", asked
        server.shutdown()


def tile_colour(crs, x, y, asked):
    zoom = int(asked[-1][0].split("/")[1])
    east, north = Transformer.from_crs(crs, 3857, always_xy=True).transform(x, y)
    return colour_of(zoom, *(int((0.5 + side / 40_075_016.686) * 2**zoom) for side in (east, -north)))


@pytest.fixture(scope="module")
def fit(town, land):
    sales = town.sales.copy()
    sales["suburb"] = sales["district"].replace({sales["district"].mode()[0]: HOSTILE})
    sales.loc[OUTLIER, "price"] *= 5
    for number in range(4):
        sales[f"a_rather_long_name_of_an_attribute_{number}"] = np.random.default_rng(number).normal(size=len(sales))
    long_names = " + ".join(sales.filter(like="rather"))
    return geovc.SplineVC(f"log(price) ~ log(area) | s(date) + kind + {long_names} + re(suburb)", land).fit(sales)


@pytest.fixture(scope="module")
def report(fit, town, tiles, tmp_path_factory):
    path = tmp_path_factory.mktemp("browser") / "report.html"
    fit.report(path, zones=town.districts, basemap=tiles[0])
    return path


@pytest.fixture(scope="module")
def browser():
    program = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, report):
    errors = []
    pages = []

    def open_page(width=1100, height=700, **options):
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        pages.append(page)
        return page

    yield open_page
    assert not errors and all(page.title() != "run" for page in pages)
    for page in pages:
        page.close()


def readout(page):
    return page.inner_text("#explorer output")


def first_number(text):
    return float(re.search(r"(?:^|: )([\d,.]+) (?:price|%)", text)[1].replace(",", ""))


def view_of(page):
    return page.get_attribute("#explorer", "data-view")


def middle_of_map(page):
    page.locator(".view").scroll_into_view_if_needed()
    box = page.locator(".view").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_search_finds_a_place_and_the_readout_follows_the_layer_and_survives_panning(opened, fit, town):
    page = opened()
    zone = town.districts.iloc[[town.districts["name"].tolist().index(town.sales["district"].mode()[0])]]
    page.fill(".search", zone["name"].iloc[0].upper())
    page.press(".search", "Enter")
    point = zone.representative_point()
    assert readout(page).startswith(zone["name"].iloc[0])
    assert first_number(readout(page)) == pytest.approx(fit.location_value(point)["value"].iloc[0], rel=0.04)
    page.select_option("#explorer select", index=1)
    assert first_number(readout(page)) == pytest.approx(fit.coefficients(point)["log(area)"].iloc[0], rel=0.04)
    said, before = readout(page), view_of(page)
    x, y = middle_of_map(page)
    page.mouse.move(x + 90, y + 60)
    page.mouse.down()
    page.mouse.move(x, y, steps=3)
    page.mouse.up()
    page.mouse.move(2, 2)
    assert view_of(page) != before and readout(page) == said
    assert re.fullmatch(r"\d+ k?m", page.get_attribute("#explorer", "data-scale"))
    for wanted, answer in ((HOSTILE, HOSTILE), ("Atlantis", "No place is called")):
        page.fill(".search", wanted)
        page.press(".search", "Enter")
        assert answer in readout(page)


def test_the_wheel_scrolls_the_page_and_zooms_only_with_control(opened):
    page = opened()
    page.mouse.move(*middle_of_map(page))
    before, top = view_of(page), page.evaluate("scrollY")
    page.mouse.wheel(0, 40)
    page.wait_for_function(f"scrollY > {top}")
    assert view_of(page) == before
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.wait_for_function(f"explorer.dataset.view != '{before}'")


def test_with_the_keyboard_the_readout_is_in_the_window(opened):
    page = opened(height=500)
    page.focus("#explorer .streets")
    page.keyboard.press("Tab")
    before = readout(page)
    page.keyboard.press("ArrowUp")
    box = page.locator("#explorer output").bounding_box()
    assert readout(page) != before and box["y"] >= 0 and box["y"] + box["height"] <= 500


def test_an_outlier_has_its_place_and_date_and_leads_to_its_marker(opened, town):
    page = opened()
    link = page.locator("[data-marker='0']")
    sale = town.sales.loc[OUTLIER]
    line = link.locator("xpath=ancestor::tr").inner_text()
    assert f"{sale['date']:%Y-%m-%d}" in line and (sale["district"] in line or HOSTILE in line)
    link.click()
    assert f"Outlier, {OUTLIER}" in readout(page) and 0 <= page.locator(".view").bounding_box()["y"] < 300
    before = page.locator(".view").screenshot()
    page.check(".sales")
    assert page.locator(".view").screenshot() != before


def test_on_a_phone_a_swipe_scrolls_and_no_table_is_cut_off_without_a_hint(opened):
    page = opened(390, 800, has_touch=True, is_mobile=True)
    for summary in page.locator("summary").all():
        summary.click()
    page.wait_for_timeout(100)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    tables = page.evaluate(
        """[...document.querySelectorAll('.table')].map((table) => [
            table.scrollWidth > table.clientWidth + 1,
            getComputedStyle(table, '::before').content,
            table.querySelector('td').getBoundingClientRect().left])"""
    )
    assert any(is_cut for is_cut, _, _ in tables)
    assert all(("Scroll" in hint) == is_cut and first_cell < 300 for is_cut, hint, first_cell in tables)
    x, y = middle_of_map(page)
    top = page.evaluate("scrollY")
    finger = page.context.new_cdp_session(page)
    for step in range(8):
        kind = "touchMove" if step else "touchStart"
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y - 20 * step}]})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function(f"scrollY > {top} + 50")


def test_a_printed_report_holds_every_cell_at_full_size(opened):
    page = opened()
    cells = page.evaluate("[...document.querySelectorAll('td, th')].map((cell) => cell.textContent)")
    sizes = {}
    text = ""
    for sheet in PdfReader(io.BytesIO(page.pdf(format="A4", margin=dict.fromkeys(("left", "right"), "1.5cm")))).pages:
        text += sheet.extract_text(
            visitor_text=lambda words, cm, tm, _, size: sizes.setdefault(words.strip(), size * cm[0] * tm[0])
        )
    squeezed = re.sub(r"\s", "", text).replace("ﬁ", "fi").replace("ﬀ", "ff").replace("ﬂ", "fl").replace("ﬃ", "ffi")
    assert len(cells) > 500 and [cell for cell in cells if re.sub(r"\s", "", cell) not in squeezed] == []
    assert next(size for words, size in sizes.items() if words.startswith("How price")) == pytest.approx(
        1.7 * 12, rel=0.02
    )


def test_streets_are_fetched_only_when_switched_on_and_lie_in_place(opened, fit, tiles):
    asked = tiles[1]
    before = len(asked)
    page = opened()
    middle_of_map(page)
    assert len(asked) == before
    page.check(".streets")
    page.wait_for_timeout(1000)
    assert 0 < len(asked) - before < 40 and "127.0.0.1" in page.inner_text(".credit")
    picture = Image.open(io.BytesIO(page.locator(".view").screenshot())).convert("RGB")
    scale, left, top = map(float, view_of(page).split())
    grid = fit._fitted.canvas.grid()
    matches = []
    for x in range(10, picture.width, 37):  # along the top, where there is only water
        east, north = grid.west + (left + (x - 1) / scale) * grid.size, grid.north - (top + 3 / scale) * grid.size
        matches.append(picture.getpixel((x, 4)) == tile_colour(fit._design.region.plane.crs, east, north, asked))
    assert np.mean(matches) > 0.8


def test_a_static_map_has_its_streets_in_place_and_credited(fit, town, tiles):
    url, asked = tiles
    ax = fit.plot_location_value(basemap=url)
    by_geovc = [request for request in asked if request[1].startswith("geovc/")]
    streets = ax.images[0]
    west, east, south, north = streets.get_extent()
    image = streets.get_array()
    matches = []
    for x, y in town.sales.get_coordinates().to_numpy()[:50]:
        pixel = image[int((north - y) / (north - south) * len(image)), int((x - west) / (east - west) * image.shape[1])]
        matches.append(tuple(pixel[:3]) == tile_colour(town.sales.crs, x, y, by_geovc))
    assert np.mean(matches) > 0.9 and any("127.0.0.1" in text.get_text() for text in ax.texts)


def test_a_basemap_that_fails_costs_only_the_streets(fit):
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:  # it answers every request with 501
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with pytest.warns(geovc.GeovcWarning, match="No tiles came from 127.0.0.1"):
            ax = fit.plot_location_value(basemap=f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png")
        server.shutdown()
    assert len(ax.images) == 1
    for wrong, message in (("No.Such", "no basemap"), ("file:///{z}/{x}/{y}", "https")):
        with pytest.raises(geovc.InputError, match=message):
            fit.plot_location_value(basemap=wrong)


def test_each_distant_city_can_be_read_street_by_street(browser, tmp_path):
    """Prices rise by a tenth with every kilometre east, and a cell of the whole map is a kilometre wide."""
    rng = np.random.default_rng(0)
    centres = {"Westport": (300_000, 5_000_000), "Eastby": (700_000, 5_200_000), "Midham": (500_000, 4_900_000)}
    city = np.repeat(list(centres), 400)
    offset = rng.uniform(-3000, 3000, (1200, 2))
    xy = offset + [centres[name] for name in city]
    price = 1e5 * np.exp(offset[:, 0] / 10_000 + 0.01 * rng.normal(size=1200))
    sales = gpd.GeoDataFrame({"price": price, "city": city}, geometry=gpd.points_from_xy(*xy.T), crs=32633)
    geovc.SplineVC("log(price) ~ 1").fit(sales).report(tmp_path / "cities.html")
    page = browser.new_page(viewport={"width": 1100, "height": 700})
    page.goto((tmp_path / "cities.html").as_uri())
    page.fill(".search", "Eastby")
    page.press(".search", "Enter")
    assert page.get_attribute("#explorer", "data-scale") in ("1 km", "500 m")
    values = []
    for _ in range(4):
        page.press(".view", "ArrowRight")
        values.append(float(re.search(r"[\d,]{6,}", page.inner_text("output"))[0].replace(",", "")))
    page.close()
    assert 95_000 < values[0] < 110_000 and np.all(np.diff(np.log(values)) > 0.01) and values[-1] < 1.2 * values[0]
