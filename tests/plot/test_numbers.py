"""Numbers as labels."""

from geovc.plot.numbers import figure


def test_zero_has_no_sign():
    assert figure(-0.0) == "0"
