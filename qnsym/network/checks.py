"""Checks on the numbers and names of a network, with the limits on its size."""

from collections import Counter
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnsym.errors import ModelError, unknown

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# One (kind, names) pair for each axis of an array, such as ("station", ("cpu", "disk")).
Axes = Sequence[tuple[str, Sequence[Any]]]

DISCIPLINES = ("fcfs", "ps", "delay", "preemptive", "head-of-line")
MOST_STATIONS = 100_000
MOST_CLASSES = 10_000
MOST_ENTRIES = 20_000_000
LARGEST_COUNT = 10**9
# Products of a few such numbers still fit in a double.
SMALLEST, LARGEST = 1e-60, 1e60


def check_size(stations: int, classes: int) -> None:
    """Refuse an empty or oversized network before anything is allocated for it."""
    for count, kind, limit in ((stations, "stations", MOST_STATIONS), (classes, "classes", MOST_CLASSES)):
        if count == 0:
            raise ModelError(f"the model has no {kind}; add at least one")
        if count > limit:
            raise ModelError(f"the model has {count:,} {kind}; the limit is {limit:,}")
    if stations * classes > MOST_ENTRIES:
        raise ModelError(f"stations x classes is {stations * classes:,}; the limit is {MOST_ENTRIES:,}")


def checked_names(kind: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str) or not isinstance(names, Collection):
        raise ModelError(f"the {kind} names are {repr(names)[:60]}; give a list of them")
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"a {kind} is named {name!r}; give it a name in text")
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(f"{kind} {name!r} appears {count} times; give each {kind} its own name")
    return tuple(map(str, names))


def position(kind: str, name: object, names: Sequence[str]) -> int:
    """Where `name` stands in `names`. Case and outer spaces do not matter unless they tell two names apart."""
    if name in names:
        return names.index(name)
    matches = [i for i, known in enumerate(names) if known.strip().casefold() == str(name).strip().casefold()]
    if len(matches) != 1:
        raise ModelError(unknown(kind, name, names))
    return matches[0]


def checked_discipline(station: str, value: object) -> str:
    word = "-".join(str(value).casefold().replace("_", " ").split())
    if word not in DISCIPLINES:
        raise ModelError(f"station {station!r}: {unknown('discipline', value, DISCIPLINES)}")
    return word


def number(place: str, value: object) -> float:
    """`value` as a float, if it is a real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ModelError(f"{place} is {repr(value)[:60]}; write a number")
    try:
        return float(value)
    except OverflowError:
        raise ModelError(f"{place} is too large; the limit is {LARGEST:g}") from None


def as_floats(key: str, value: object) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"{key} has rows of different lengths") from None
    if array.dtype.kind not in "iuf":
        raise ModelError(f"{key} must hold only real numbers, not {repr(value)[:60]}")
    return np.array(array, dtype=np.float64, order="C")


def reject(bad: Bools, values: NDArray[Any], key: str, axes: Axes, remedy: str) -> None:
    """Raise for the first entry where `bad` holds, naming its station or class."""
    if bad.any():
        at = tuple(np.argwhere(bad)[0])
        place = ", ".join(f"{kind} {names[i]!r}" for (kind, names), i in zip(axes, at, strict=True))
        raise ModelError(f"{place}: {key} is {values[at]:g}; {remedy}")


def by_label(key: str, value: object, axes: Axes) -> Floats:
    """A pandas Series or DataFrame whose labels are the model's names goes by those, and not by position."""
    array = as_floats(key, value)
    for axis, (labels, (kind, names)) in enumerate(zip(getattr(value, "axes", ()), axes, strict=False)):
        if kind != "case" and set(labels) & set(names):
            if len(labels) != len(names) or set(labels) != set(names):
                raise ModelError(f"{key} is labelled {list(labels)[:10]}; give one entry for each {kind}, by its name")
            array = array.take(labels.get_indexer(list(names)), axis=axis)
    return array


def shaped(key: str, value: object, axes: Axes) -> Floats:
    """Spread `value` over `axes`. A shorter array fills the leading axes: one number for each station, say."""
    array, shape = by_label(key, value, axes), tuple(len(names) for _, names in axes)
    if array.shape == shape:
        return array
    if array.shape != shape[: array.ndim]:
        raise ModelError(f"{key} has shape {array.shape}; expected {shape}, by {' and '.join(a for a, _ in axes)}")
    return np.broadcast_to(array.reshape(array.shape + (1,) * (len(shape) - array.ndim)), shape).copy()


def amounts(key: str, value: object, axes: Axes) -> Floats:
    """Finite numbers that are not negative."""
    array = shaped(key, value, axes)
    reject(~np.isfinite(array) | (array < 0), array, key, axes, "it must be a finite number, zero or more")
    extreme = (array > LARGEST) | ((array > 0) & (array < SMALLEST))
    reject(extreme, array, key, axes, f"choose units that keep it between {SMALLEST:g} and {LARGEST:g}")
    return array


def counts(key: str, value: object, axes: Axes, least: int) -> Ints:
    """Whole numbers, `least` or more."""
    array = shaped(key, value, axes)
    whole = np.isfinite(array) & (array == np.round(array)) & (array >= least)
    reject(~whole, array, key, axes, "it must be a whole number" + (f", {least} or more" if least >= 0 else ""))
    reject(array > LARGEST_COUNT, array, key, axes, f"the limit is {LARGEST_COUNT:,}")
    return array.astype(np.int64)
