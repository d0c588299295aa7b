"""Files of spatial weights, as GeoDa and R write them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.io.columns import column_of, has_column
from geovc.io.tables import decoded

PAIR_FILES = (".gal", ".gwt", ".kwt")


@dataclass(frozen=True)
class Links:
    """The neighbour pairs in a weights file, with ids as text. `key` is the column that the header names."""

    file: str
    key: str | None
    size: int
    ids: list[str]  # all that the file mentions
    origins: list[str]
    neighbours: list[str]
    values: Array | None  # a .gwt's third column

    @classmethod
    def read(cls, path: Path) -> "Links":
        if not path.is_file():
            raise InputError(f"There is no file {str(path)!r}. Check the name and the working folder.")
        header, _, body = decoded(path, None).strip().partition("\n")
        if not header:
            raise InputError(f"{path.name} is empty. Export the weights again.")
        try:
            words = header.split()
            size = int(words[1] if len(words) > 1 else words[0])
            key = header.rsplit('"', 2)[1] if header.rstrip().endswith('"') else words[-1] if len(words) > 3 else None
            parse = _gal if path.suffix.lower() == ".gal" else _gwt
            return cls(path.name, key, size, *parse(body.split()))
        except (ValueError, IndexError) as error:
            raise InputError(f"{path.name} cannot be read as weights ({error}). Export it again.") from None

    def among(self, units: pd.DataFrame, by_index: bool) -> sparse.csr_array:
        """Links between the rows, with the values that the file gives, or else 1."""
        rows = pd.Series(self._rows_of_ids(units, by_index), self.ids)
        values = np.ones(len(self.origins)) if self.values is None else self.values
        pairs = pd.DataFrame({"row": rows[self.origins].array, "column": rows[self.neighbours].array, "value": values})
        pairs = pairs[pairs["row"] != pairs["column"]].drop_duplicates(["row", "column"])
        return sparse.csr_array((pairs["value"], (pairs["row"], pairs["column"])), (len(units),) * 2)

    def _rows_of_ids(self, units: pd.DataFrame, by_index: bool) -> Array:
        """Each id's row: by the header's key, by the index if the user set it, or else by the order of the records."""
        if self.size != len(units):
            raise InputError(
                f"{self.file} is for {count(self.size, 'unit')}, but the data have {len(units):,}. Build the "
                "weights on the same rows; for a panel, give --unit and --time."
            )
        if self.key and has_column(units, self.key):
            return self._matched(column_of(units, self.key), f"column {self.key}")
        if by_index:
            return self._matched(pd.Series(units.index), "--unit")
        numbers = pd.to_numeric(pd.Series(self.ids), errors="coerce").to_numpy(float)
        first = 0 if (numbers == 0).any() else 1
        if not np.isin(numbers, np.arange(len(units)) + first).all():
            named = f"the column {self.key}, which the data lack" if self.key else "no column"
            raise InputError(
                f"The ids of {self.file} ({listing(self.ids, 3)}) belong to {named}. Name theirs with --unit."
            )
        if self.key:
            warn(f"The data lack {self.key}, the key of {self.file}, so its ids are taken as row numbers from {first}.")
        return numbers.astype(int) - first

    def _matched(self, labels: pd.Series, source: str) -> Array:
        for spelling in (_plain, _unpadded):
            known = pd.Index(labels.map(spelling))
            if known.has_duplicates:
                twice = listing(known[known.duplicated()].unique())
                raise InputError(f"The ids in {source} repeat {twice}. For a panel, give --unit and --time.")
            rows = known.get_indexer(pd.Index(self.ids).map(spelling))
            if (rows >= 0).all():
                return rows
        lacking = np.array(self.ids)[rows < 0]
        raise InputError(
            f"The data lack {count(len(lacking), 'id')} of {self.file} in {source}: {listing(lacking)}. "
            "Name the column that holds them with --unit."
        )


def _plain(label: object) -> str:
    return f"{label:.0f}" if isinstance(label, float) and label.is_integer() else str(label).strip().strip('"')


def _unpadded(label: object) -> str:
    return _plain(label).lstrip("0")


def _gal(words: list[str]) -> tuple[list[str], list[str], list[str], None]:
    """The ids, origins and neighbours in a .gal file, which lists each unit's neighbours."""
    units = []
    origins: list[str] = []
    neighbours: list[str] = []
    position = 0
    while position < len(words):
        number = int(words[position + 1])
        listed = words[position + 2 : position + 2 + number]
        if not 0 <= number == len(listed):
            raise ValueError(f"unit {words[position]} lacks some of its {number} neighbours")
        units.append(words[position])
        origins += [words[position]] * number
        neighbours += listed
        position += 2 + number
    return list(dict.fromkeys(units + neighbours)), origins, neighbours, None


def _gwt(words: list[str]) -> tuple[list[str], list[str], list[str], Array]:
    """The ids, origins, neighbours and values in a .gwt or .kwt file, which lists pairs."""
    if len(words) % 3:
        raise ValueError("each line needs two ids and a value")
    values = np.array([word.replace(",", ".") for word in words[2::3]], float)
    return list(dict.fromkeys(words[::3] + words[1::3])), words[::3], words[1::3], values
