"""Letters that matplotlib's font lacks are drawn from another font, or give one warning."""

import io
import warnings

import pytest
from matplotlib.figure import Figure

import geovc
from geovc.plot.charts import interval_chart

IN_NO_FONT = "\U000e0fff"  # unassigned


def test_another_installed_font_is_used():
    """Matplotlib's own STIX has this one letter of Japanese."""
    with warnings.catch_warnings(action="error"):
        ax = interval_chart({"の": (1, 1)}, "の", Figure().subplots())
        ax.figure.savefig(io.BytesIO())
    assert ax.get_title("left") == ax.get_yticklabels()[0].get_text() == "の"


def test_letters_that_no_font_has_become_boxes():
    with pytest.warns(geovc.GeovcWarning, match="Install a font") as caught:
        ax = interval_chart({IN_NO_FONT: (1, 1)}, f"a{IN_NO_FONT}", Figure().subplots())
        ax.figure.savefig(io.BytesIO())
    assert len(caught) == 1 and ax.get_title("left") == "a□"


@pytest.mark.parametrize("writer", ["report", "to_folder"])
def test_all_of_the_pictures_give_one_warning(sales, tmp_path, writer):
    fit = geovc.GWR("price ~ area", bandwidth=100).fit(sales)
    with warnings.catch_warnings(record=True, action="always") as caught:
        getattr(fit, writer)(tmp_path / "a.html", currency=IN_NO_FONT, shadow_price="area")
    assert [one.category for one in caught if "font" in str(one.message)] == [geovc.GeovcWarning]
