"""Terms that the user names, as columns of the design."""

from collections.abc import Iterable, Sequence
from typing import Any

from geovc._messages import InputError, unknown
from geovc.design.encoding import Encoder


def term_list(terms: Any, option: str) -> tuple[str, ...]:
    """One name or several, without repeats."""
    names = tuple(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else (terms,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must name a term, or be a list of such names, not {terms!r}.")
    return tuple(dict.fromkeys(names))


def places_of(terms: Sequence[str], columns: Sequence[str], encoder: Encoder, kind: str) -> list[int]:
    """Where some terms stand among `columns`, whatever their spacing or case. A category stands for all its dummies."""
    formula = encoder.formula
    known = {str(term): encoder.names_of(term) for term in (*formula.varying, *formula.constant)}
    known |= {curve.name: tuple(curve.names) for curve in encoder.curves}
    known = {term: names for term, names in known.items() if set(names) <= set(columns)}
    known |= {name: (name,) for name in columns}
    squeezed = {_squeezed(term): names for term, names in known.items()}
    places = set()
    for term in terms:
        names = known.get(term) or squeezed.get(_squeezed(term))
        if not names:
            raise unknown(kind, term, columns)
        places |= {columns.index(name) for name in names}
    return sorted(places)


def _squeezed(term: str) -> str:
    return term.replace(" ", "").lower()
