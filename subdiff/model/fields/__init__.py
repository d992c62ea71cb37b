"""The data of a problem as functions of place, time and u, whatever form the user gave them in."""

from subdiff.arrays import digest  # version 0.1.0 had it here
from subdiff.model.fields.combined import Combined, Tensor, Transfer
from subdiff.model.fields.scalars import (
    Expression,
    Field,
    Function,
    Samples,
    Tabulated,
    Unknowns,
    as_input_error,
    scalar_field,
)

__all__ = [
    "Combined",
    "Expression",
    "Field",
    "Function",
    "Samples",
    "Tabulated",
    "Tensor",
    "Transfer",
    "Unknowns",
    "as_input_error",
    "digest",
    "scalar_field",
]
