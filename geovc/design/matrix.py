"""The model matrix of a formula's linear terms, built by formulaic.

Formulaic sees only aliases, so that no column's name can confuse it or be altered by it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from geovc._messages import InputError, ignoring, listing
from geovc._types import Array
from geovc.design.formula.expressions import CONTEXT
from geovc.design.formula.formula import Formula


@dataclass(frozen=True, eq=False)
class Matrix:
    spec: formulaic.ModelSpec
    aliases: Mapping[str, str]  # the name by which formulaic knows each column of the data
    texts: Mapping[str, str]  # each factor as it was written, by its code
    names: Sequence[str]  # of the matrix's columns
    places: Mapping[Term, Sequence[int]]  # the positions of each term's columns

    @classmethod
    def learn(
        cls,
        formula: Formula,
        frame: pd.DataFrame,
        levels: Mapping[str, list[Any]],
        learnt: Mapping[str, Any] | None = None,
    ) -> tuple["Matrix", Array]:
        """Build the matrix. Factors in `levels` are categorical; `learnt` restores an earlier matrix's state."""
        terms = sorted(formula.varying + formula.constant, key=lambda term: term.degree)
        used = dict.fromkeys(name for factor in formula.factors for name in factor.columns)
        aliases = {name: f"column_{i}_" for i, name in enumerate(used)}
        codes = {factor.text: factor.code(aliases) for factor in formula.factors}
        codes |= {
            factor.text: f"C({codes[factor.text]})"
            for factor in formula.factors
            if factor.is_column and factor.text in levels
        }
        texts = {code: text for text, code in codes.items()}
        if len(texts) < len(codes):
            raise InputError(f"{listing(codes.keys() - texts.values())} is in the formula twice. Spell it one way.")

        def coded(term: Term) -> Term:
            return term if term == "1" else Term([Factor(codes[f.expr], eval_method="python") for f in term.factors])

        spec = formulaic.ModelSpec(formulaic.Formula(list(map(coded, terms)), _ordering="none"), na_action="ignore")
        learnt = learnt or {"categories": {codes[text]: levels[text] for text in levels}, "transforms": {}}
        categories = {
            code: (Factor.Kind.CATEGORICAL, {"categories": labels}) for code, labels in learnt["categories"].items()
        }
        spec = spec.update(encoder_state=categories, transform_state=dict(learnt["transforms"]))
        values = _evaluate(spec, frame, aliases, texts)
        spec = values.model_spec
        positions = {term: spec.term_indices[coded(term)] for term in terms}
        names = [_decoded(name, texts) for name in spec.column_names]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two terms would both be named {twice}. Rename the column.")
        return cls(spec, aliases, texts, names, positions), np.asarray(pd.DataFrame(values), float)

    @property
    def learnt(self) -> dict[str, Any]:
        """The fitted state (categories, centres and knots), as plain values."""
        states = {code: state for code, (_, state) in self.spec.encoder_state.items()}
        categories = {code: list(state["categories"]) for code, state in states.items() if "categories" in state}
        return {"categories": categories, "transforms": self.spec.transform_state}

    def __call__(self, frame: pd.DataFrame) -> Array:
        return np.asarray(pd.DataFrame(_evaluate(self.spec, frame, self.aliases, self.texts)), float)

    def names_of(self, terms: Sequence[Term]) -> tuple[str, ...]:
        return tuple(self.names[column] for column in self.places_of(terms))

    def places_of(self, terms: Sequence[Term]) -> list[int]:
        return [column for term in terms for column in self.places[term]]


def _decoded(text: str, texts: Mapping[str, str]) -> str:
    codes = "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))
    return re.sub(codes, lambda match: texts[match[0]], text) if texts else text


def _evaluate(spec: Any, frame: pd.DataFrame, aliases: Mapping[str, str], texts: Mapping[str, str]) -> Any:
    table = frame[list(aliases)].set_axis(list(aliases.values()), axis=1).reset_index(drop=True)
    try:
        with ignoring(category=DeprecationWarning), np.errstate(all="ignore"):
            return spec.get_model_matrix(table, context=CONTEXT)
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be worked out on these data: {_decoded(str(error), texts)}") from None
