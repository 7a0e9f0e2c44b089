"""Fitted constants: their file, and putting them into a formulation."""

import os
from collections.abc import Mapping
from typing import Any

from qnsym.errors import ModelError
from qnsym.files.structured import read_structured
from qnsym.symbolic.formulation import Formulation

FORMAT = 1


def with_constants(formulation: Formulation, constants: Any) -> Formulation:
    """`constants` is None, a mapping from names, a fit, or the path of a saved fit."""
    if constants is None:
        return formulation
    if not isinstance(constants, str | os.PathLike):
        values = getattr(constants, "constants", constants)
        if not isinstance(values, Mapping):
            raise ModelError(f"constants is {repr(constants)[:60]}; give a mapping, a fit, or the path of a saved fit")
        return formulation.with_values(**{str(name): value for name, value in values.items()})
    saved = read_structured(constants)
    try:
        if not isinstance(saved, dict) or not isinstance(saved.get("constants"), dict):
            raise ModelError('this is not a file of constants; it needs a table named "constants"')
        if saved.get("format", FORMAT) != FORMAT:
            raise ModelError(f"format is {saved['format']!r} and this qnsym reads format {FORMAT}; upgrade qnsym")
        if formulation.name and saved.get("method", formulation.name) != formulation.name:
            raise ModelError(
                f"these constants were fitted to {saved['method']}, not {formulation.name}; "
                'name that method, or remove "method" from the file to use them anyway'
            )
        return with_constants(formulation, saved["constants"])
    except ModelError as error:
        raise ModelError(f"{constants}: {error}") from None
