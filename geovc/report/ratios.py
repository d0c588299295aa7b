"""A ratio study in words, and as a table of text."""

import numpy as np
import pandas as pd

from geovc.design.formula.wording import series
from geovc.valuation.ratios import RANGES

MEANING = (
    "A ratio is the value over the price. COD is their mean distance from the median, in percent. PRD above 1, PRB "
    "and VEI below 0, and MKI below 1 all mean that cheap homes are valued too high beside dear ones. Ratios beyond "
    "three interquartile ranges are trimmed. ! marks a figure outside the range of the International Association of "
    "Assessing Officers; for PRB, VEI and MKI, only if all of its interval is."
)
#: Each statistic's title, and its decimals.
_WRITTEN = {
    "median_ratio": ("Median ratio", 3),
    "cod": ("COD", 1),
    "prd": ("PRD", 3),
    "prb": ("PRB", 3),
    "vei": ("VEI", 1),
    "mki": ("MKI", 3),
}
_RANGES = {name: f"{low:g} to {high:g}".replace("-", "−") for name, (low, high) in RANGES.items()}
STANDARD = pd.DataFrame({"Sales": ""} | {_WRITTEN[name][0]: ends for name, ends in _RANGES.items()}, ["IAAO's range"])


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    text = {"Sales": table["sales"].map("{:,}".format)}
    for name, (title, _) in _WRITTEN.items():
        marks = np.where(table["outside_iaao"].str.contains(name), "! ", "")
        text[title] = pd.Series(marks, table.index) + [_number(name, number) for number in table[name]]
    return pd.DataFrame(text).rename_axis(None)


def verdict(study: pd.Series) -> str:
    """Which of the IAAO's standards a study of all the sales misses, and which it meets."""
    if study["outside_iaao"] == "too few sales":
        return "There are too few sales for a ratio study."
    missed = [name for name in _WRITTEN if name in study["outside_iaao"].split(", ")]
    met = [_in_a_sentence(name) for name in _WRITTEN if name not in missed and np.isfinite(study[name])]
    remark = ""
    if "cod" in missed and study["cod"] < RANGES["cod"][0]:
        missed.remove("cod")
        remark = (
            f" COD ({_number('cod', study['cod'])}) is below their range of {_RANGES['cod']}, as when dwellings are "
            "much alike, or when values were set to match their own sales."
        )
    if not missed:
        return f"The values meet the assessors' standards (IAAO) for {series(met)}.{remark}"
    figures = [f"{_in_a_sentence(name)} ({_number(name, study[name])}, against {_RANGES[name]})" for name in missed]
    rest = f" They meet those for {series(met)}." if met else ""
    return f"The values miss the assessors' standards (IAAO) for {series(figures)}.{rest}{remark}"


def _in_a_sentence(name: str) -> str:
    return "the median ratio" if name == "median_ratio" else _WRITTEN[name][0]


def _number(name: str, number: float) -> str:
    return "–" if np.isnan(number) else f"{number:z.{_WRITTEN[name][1]}f}".replace("-", "−")
