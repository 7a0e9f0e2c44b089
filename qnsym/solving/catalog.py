"""Methods by name. A built-in formulation is a file, loaded just as a user's is."""

import os
import sys
import traceback
from copy import copy
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from qnsym.errors import FormulationError, ModelError, QnsymError, unknown

if TYPE_CHECKING:
    from qnsym.symbolic.formulation import Formulation

Method = Union[str, os.PathLike[str], "Formulation"]

SOLVERS = {
    "auto": "Exact where that is quick, else the best approximation that fits; says which.",
    "exact": "Convolution for product-form networks.",
    "markov": "The Markov chain of a small closed network.",
    "simulation": "Discrete-event simulation, with confidence intervals.",
}
_PACKAGE = Path(__file__).parent.parent
_FOLDER = next(folder for folder in (_PACKAGE / "formulations", _PACKAGE.parent / "formulations") if folder.is_dir())


@cache
def _built_in() -> dict[str, Path]:
    return {path.stem.replace("_", "-"): path for path in sorted(_FOLDER.glob("*.py"))}


def methods() -> dict[str, str]:
    """The name of each method, and a line about it."""
    summaries = {name: path.read_text("utf-8").splitlines()[0].strip('"') for name, path in _built_in().items()}
    return SOLVERS | summaries


def canonical(method: object) -> str | None:
    """The built-in name that `method` spells, if any."""
    if isinstance(method, str) and method in _built_in():
        return method
    name = "-".join(method.casefold().replace("_", " ").split()) if isinstance(method, str) else None
    return name if name in SOLVERS or name in _built_in() else None


def formulation(method: Method) -> "Formulation":
    """The formulation that a name or a `.py` file stands for. `rules.py:mine` picks one of several in a file."""
    name = canonical(method)
    if name in SOLVERS:
        raise ModelError(f"{name} has no equations; name a formulation, such as mva, ms-amva or approx")
    if name is not None:
        return _shipped(name)
    if not isinstance(method, str | os.PathLike):
        from qnsym.symbolic.formulation import Formulation

        if isinstance(method, Formulation):
            return method
        raise ModelError(f"the method is {repr(method)[:60]}; give a name, a Formulation or the path of a .py file")
    path, dot_py, choice = str(method).rpartition(".py")
    if not dot_py or choice[:1] not in ("", ":"):
        raise ModelError(unknown("method", method, methods()))
    try:
        source = Path(path + dot_py).read_bytes()
    except (OSError, ValueError) as error:
        raise ModelError(f"{path}.py: cannot read the formulation: {getattr(error, 'strerror', error)}") from None
    return _from_source(path + dot_py, source, choice[1:])


@cache
def _shipped(name: str) -> "Formulation":
    path = _built_in()[name]
    return _from_source(str(path), path.read_bytes(), "")


@lru_cache(maxsize=64)
def _from_source(path: str, source: bytes, choice: str) -> "Formulation":
    from qnsym.symbolic.formulation import Formulation

    names = _run(path, source)
    found = {name: value for name, value in names.items() if isinstance(value, Formulation)}
    stem = Path(path).stem
    if choice and choice not in found:
        raise FormulationError(f"{path}: {unknown('formulation', choice, found)}")
    own = [name for name, value in found.items() if not name.startswith("_") and not _is_shipped(value)] or list(found)
    if not choice and stem not in found and len({id(found[name]) for name in own}) != 1:
        problem = f"it has several ({', '.join(own)}); pick one as {path}:{own[0]}" if own else "it defines none"
        raise FormulationError(f"{path}: expected one Formulation, assigned to a name; {problem}")
    result = copy(found[choice or (stem if stem in found else own[0])])
    if not result.name or result.name in _built_in():
        result.name, result.doc = (choice or stem).replace("_", "-"), names.get("__doc__") or ""
    result.doc = result.doc or names.get("__doc__") or ""
    return result


def _is_shipped(value: "Formulation") -> bool:
    return value.name in _built_in() and value is _shipped(value.name)


def _run(path: str, source: bytes) -> dict[str, Any]:
    names: dict[str, Any] = {"__name__": "qnsym_formulation", "__file__": path}
    try:
        exec(compile(source, path, "exec"), names)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(sys.exc_info()[2]) if frame.filename == path]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        cause = str(error) if isinstance(error, QnsymError) else f"{type(error).__name__}: {error}"
        hint = "; write conditions with where= or If, & and |" if "truth value of Relational" in cause else ""
        raise FormulationError(f"{path}{f', line {line}' if line else ''}: {cause}{hint}") from error
    return names
