import errno

import pandas as pd
import pytest

import geovc
from geovc.io.files import replacing


@pytest.mark.parametrize(
    ("mishap", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), geovc.InputError)],
)
def test_half_a_file_never_replaces_a_good_one(tmp_path, mishap, seen):
    good = tmp_path / "result.txt"
    good.write_text("good")
    with pytest.raises(seen), replacing(good) as file:
        file.write_text("ha")
        raise mishap
    assert good.read_text() == "good" and list(tmp_path.iterdir()) == [good]


def test_names_and_labels_stay_text_in_a_csv(sales, tmp_path):
    sales = sales.rename(columns={"area": "=area"}).set_axis([f"=A{i}" for i in range(len(sales))])
    geovc.GWR("price ~ `=area`", bandwidth=80).fit(sales).to_file(tmp_path / "fit.csv")
    table = pd.read_csv(tmp_path / "fit.csv")
    assert "'=area" in table and table["row"][0] == "'=A0"
