"""Values, shadow prices, scenarios, explanations and indices agree with each other, under every pair of options."""

import itertools
import re
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")

OPTIONS = ["gaps", "trees", "censoring", "weights", "re", "by", "surface", "local index", "place", "domain"]
OPTIONS += ["saved", "without data"]
REFUSED = [("trees", "without data"), ("trees", "censoring")]
EARLY, LATE = "2019-01-01", "2021-01-01"
ORIGIN = np.array([5e5, 5e6])


def box(west, south, east, north):
    return shapely.box(*ORIGIN + (west, south), *ORIGIN + (east, north))


LAND = gpd.GeoSeries([box(0, 0, 5000, 5000) - box(2400, 1500, 2600, 5000)], crs=32610)
HALVES = gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=[box(0, 0, 2500, 5000), box(2500, 0, 5000, 5000)])
STATIONS = gpd.GeoSeries(shapely.points(ORIGIN + [(1000, 4000), (4000, 1000)]), crs=32610)


def market(options):
    """Four years of synthetic sales on both sides of an inlet."""
    rng = np.random.default_rng(0)
    n = 900 if "trees" in options else 350
    x, y = rng.uniform(0, 2400, n) + 2600 * rng.integers(0, 2, n), rng.uniform(0, 5000, n)
    area, age, years = rng.lognormal(4.6, 0.3, n), rng.uniform(0, 80, n), rng.uniform(0, 4, n)
    kind, agent = rng.choice(["flat", "house"], n), rng.integers(0, 15, n)
    log_price = 9 + (0.6 + x / 25_000) * np.log(area) + years * (0.02 + y / 50_000) + np.cos(age / 20) / 10
    log_price += 0.1 * (kind == "house") + rng.normal(0, 0.05, 15)[agent] + rng.normal(0, 0.06, n)
    if "trees" in options:
        log_price += 0.25 * ((age > 40) == (y > 2500))
    sales = gpd.GeoDataFrame(
        {"price": np.exp(log_price), "area": area, "age": age, "kind": kind, "agent": agent.astype(str)},
        geometry=shapely.points(ORIGIN + np.column_stack([x, y])),
        crs=32610,
    )
    sales["date"] = pd.Timestamp("2018-01-01") + pd.to_timedelta(np.round(365.25 * years), "D")
    sales["weight"] = rng.uniform(0.5, 2, n)
    if "gaps" in options:
        sales.loc[::5, "area"] = np.nan
        sales.loc[1::9, "age"] = np.nan
    if "censoring" in options:
        sales["price"] = sales["price"].clip(upper=sales["price"].quantile(0.9))
    return sales


def fitted(model, options, sales, folder):
    varying = ["log(area)"]
    constant = ["kind", "s(age, by=kind)" if "by" in options else "s(age)"]
    keywords = {"bandwidth": 120} if model is geovc.GWR else {}
    (varying if "local index" in options else constant).append("s(date)")
    if "re" in options:
        constant.append("re(agent)")
    if "surface" in options:
        constant.append("s(log(area), age)")
    if "place" in options:
        constant.append("log1p(station)")
        keywords["distance_to"] = {"station": STATIONS}
    if "gaps" in options:
        keywords["missing"] = "keep"
    if "trees" in options:
        keywords["boost"] = True
    if "censoring" in options:
        keywords["censored"] = (None, sales["price"].max())
    if "weights" in options:
        keywords["sample_weight"] = "weight"
    formula = f"log(price) ~ {' + '.join(varying)} | {' + '.join(constant)}"
    fit = model(formula, LAND if "domain" in options else None, **keywords).fit(sales)
    if "saved" in options:
        fit.save(folder / "fit.geovc")
        fit = geovc.load(folder / "fit.geovc")
    if "without data" in options:
        fit.save(folder / "bare.geovc", data=False)
        fit = geovc.load(folder / "bare.geovc")
    return fit


@dataclass
class Case:
    model: type
    options: tuple
    sales: gpd.GeoDataFrame
    fit: geovc.MappedFit

    @property
    def rows(self):
        return self.sales.head(30).drop(columns="price")


def sets_with_every_pair(size=4):
    """Sets of options among which each pair that is allowed stands together at least once, by a greedy choice."""

    def pairs(options):
        return set(itertools.combinations(options, 2))

    allowed = [options for options in itertools.combinations(OPTIONS, size) if pairs(options).isdisjoint(REFUSED)]
    lacking = pairs(OPTIONS) - set(REFUSED)
    while lacking:
        best = max(allowed, key=lambda options: len(pairs(options) & lacking))
        lacking -= pairs(best)
        yield best


def cases():
    for model, options in [(geovc.SplineVC, ("gaps", "trees")), (geovc.GWR, ("weights", "place", "domain", "saved"))]:
        yield pytest.param(model, options, id=f"{model.__name__} with {', '.join(options)}")
    for options in sets_with_every_pair():
        yield pytest.param(geovc.SplineVC, options, id=f"SplineVC with {', '.join(options)}", marks=pytest.mark.slow)


@pytest.mark.parametrize(("model", "options"), list(cases()))
def test_all_answers_agree(model, options, tmp_path):
    sales = market(options)
    case = Case(model, options, sales, fitted(model, options, sales, tmp_path))
    a_small_step_is_the_shadow_price(case)
    no_change_is_worth_nothing(case)
    two_steps_add_up(case)
    the_parts_sum_to_the_value(case, tmp_path)
    the_zones_sum_to_the_whole(case)
    two_dates_differ_as_the_index_says(case)
    a_row_is_valued_alike_in_any_company(case)
    the_order_and_units_of_the_sales_change_nothing(case, tmp_path)


@pytest.mark.parametrize("options", REFUSED)
def test_options_that_cannot_go_together_are_refused(options, tmp_path):
    with pytest.raises(geovc.InputError, match="[Tt]rees|boost"):
        fitted(geovc.SplineVC, options, market(options), tmp_path)


def a_small_step_is_the_shadow_price(case):
    for attribute in ("area", "age"):
        step = case.fit.scenario(case.rows, change={attribute: "+0.001"}, time=LATE)
        shadow = case.fit.shadow_price(attribute, case.rows, time=LATE)
        usual = shadow["shadow_price"].abs().median()
        assert np.isfinite(step["change"]).all()
        assert_allclose(step["change"] / 0.001, shadow["shadow_price"], rtol=2e-3, atol=usual / 100)
        assert_allclose(step["change_se"] / 0.001, shadow["shadow_price_se"], rtol=1e-2)


def no_change_is_worth_nothing(case):
    table = case.fit.scenario(case.rows, change={"area": "+0"})
    assert_allclose(table[["change", "change_se"]], 0, atol=1e-3)
    assert_allclose(table["value"], case.fit.appraise(case.rows)["value"])


def two_steps_add_up(case):
    rows = case.rows.dropna()
    first = case.fit.scenario(rows, change={"area": "+10"})["change"]
    second = case.fit.scenario(rows.assign(area=rows["area"] + 10), change={"area": "+5"})["change"]
    assert_allclose(first + second, case.fit.scenario(rows, change={"area": "+15"})["change"], rtol=1e-6)


def the_parts_sum_to_the_value(case, folder):
    values = case.fit.appraise(case.rows, time=LATE)
    for money, total in ((False, "prediction"), (True, "value")):
        parts = pd.DataFrame(case.fit.explain(case.rows, time=LATE, money=money).select_dtypes("number"))
        assert_allclose(parts.drop(columns=total).sum(axis=1), values[total], rtol=1e-8)
    assert "trees" not in case.options or parts["trees"].abs().max() > 0
    if "without data" not in case.options:  # the page shows comparable sales
        case.fit.valuation_report(case.rows.head(1), folder / "page.html", time=LATE)
        *parts, total = amounts_on_the_page((folder / "page.html").read_text())
        assert sum(parts) == total == pytest.approx(values["value"].iloc[0], rel=5e-3)


def amounts_on_the_page(page):
    table = next(table for table in re.findall(r"<table.*?</table>", page, re.DOTALL) if "Its place" in table)
    last_cells = re.findall(r"<td[^>]*>([^<]*)</td>\s*</tr>", table)
    return [float(cell.replace(",", "").replace("−", "-")) for cell in last_cells]


def the_zones_sum_to_the_whole(case):
    by_row = case.fit.scenario(case.rows, change={"area": "+10%"})
    for by in (HALVES.set_crs(32610), "kind"):
        totals = case.fit.scenario(case.rows, change={"area": "+10%"}, by=by)
        assert_allclose(totals["change"].drop("all").sum(), by_row["change"].sum())
        assert_allclose(totals.loc["all", ["change", "value"]].astype(float), by_row[["change", "value"]].sum())


def two_dates_differ_as_the_index_says(case):
    rows = case.rows.head(3)
    index = case.fit.price_index(rows.geometry, time=[EARLY, LATE], base=EARLY)["index"].to_numpy().reshape(3, 2)
    early, late = (case.fit.appraise(rows, time=time)["value"] for time in (EARLY, LATE))
    assert_allclose(late / early, index[:, 1] / 100, rtol=1e-6)


def answers(fit, rows, unit=1):
    values = fit.appraise(rows)[["value", "value_lower", "value_upper"]]
    shadow = fit.shadow_price("area", rows)[["shadow_price", "shadow_price_se"]] * unit
    change = fit.scenario(rows, change={"area": "+10%"})[["change", "change_se"]]
    return np.column_stack([values, shadow, change])


def a_row_is_valued_alike_in_any_company(case):
    together = answers(case.fit, case.rows)
    reordered = case.rows.iloc[::-1].set_axis(["the same"] * len(case.rows)).to_crs(4326)
    assert_allclose(answers(case.fit, reordered)[::-1], together, rtol=1e-5)
    assert_allclose(answers(case.fit, case.rows.head(1)), together[:1], rtol=1e-6)


def the_order_and_units_of_the_sales_change_nothing(case, folder):
    def in_square_feet(table):
        return table.assign(area=table["area"] * 10.764)

    shuffled = in_square_feet(case.sales).sample(frac=1, random_state=0).rename("sale {}".format)
    other = fitted(case.model, case.options, shuffled, folder)
    assert_allclose(answers(other, in_square_feet(case.rows), 10.764), answers(case.fit, case.rows), rtol=2e-3)
