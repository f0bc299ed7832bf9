"""An array in a file, and what its attributes say that its numbers mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mscc_data.note import Note
from mscc_data.numerics.types import Array

_NO_DATA = ("_fillvalue", "missing_value", "data_ignore_value", "nodata", "no_data")
_NETCDF_FILL = 9.969209968386869e36  # What netCDF leaves where nothing was written.


@dataclass(frozen=True)
class Variable:
    """An array of numbers in a file. MATLAB's axes are in MATLAB's order."""

    shape: tuple[int, ...]
    load: Callable[[], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    """The names of its axes, if the file has any."""
    labels: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """By axis, the names of its entries."""
    notes: tuple[Note, ...] = ()

    @property
    def axes(self) -> tuple[int, ...]:
        """The lengths that are more than 1."""
        return tuple(side for side in self.shape if side != 1)

    def text(self, key: str) -> str:
        """An attribute that is text, whatever its case; empty if there is none."""
        values = np.ravel(self._attribute(key, "")).tolist()
        return (
            ",".join(map(as_text, values))
            if all(isinstance(v, str | bytes) for v in values)
            else ""
        )

    def numbers(self, key: str) -> Array:
        """An attribute's numbers, which some programs write as text."""
        try:
            return np.ravel(self._attribute(key, ())).astype(np.float64)
        except (TypeError, ValueError):
            return np.empty(0)

    def _attribute(self, key: str, default: object) -> Any:
        return next((v for name, v in self.attributes.items() if name.lower() == key), default)


@dataclass(frozen=True)
class Packed:
    """Stored values. A true one is `values * gain + offset`, unless it is no data."""

    values: Array
    gain: Array
    offset: Array
    no_data: tuple[float, ...]
    valid_range: tuple[float, float]
    notes: tuple[Note, ...]


def packed(variable: Variable) -> Packed:
    """A variable's values with its packing, after the CF conventions and their usual variants."""
    values, notes, wrap = variable.load(), variable.notes, 0
    if variable.text("_unsigned").lower() == "true" and values.dtype.kind == "i":
        values, wrap = values.view(values.dtype.str.replace("i", "u")), 256**values.itemsize

    def stored(*keys: str) -> list[float]:
        return [n + wrap * (n < 0) for key in keys for n in variable.numbers(key).tolist()]

    gain, offset = (
        found if (found := variable.numbers(key)).size else np.array([default])
        for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
    )
    if (gain > 1).all() and values.dtype.kind in "iu":
        # netCDF's factor multiplies. Archives of reflectance give 10000, and mean a divisor.
        notes += (
            Note.warning(
                "scale-divides", f"assumed that the scale factor {gain[0]:g} divides the values"
            ),
        )
        gain = 1 / gain
    ends = stored("valid_range")[:2]
    low, high = (
        ends
        if len(ends) == 2
        else (*stored("valid_min"), -np.inf)[:1] + (*stored("valid_max"), np.inf)[:1]
    )
    kinds = {
        np.asarray(v).dtype.kind for k, v in variable.attributes.items() if k.startswith("valid_")
    }
    if (
        "f" in kinds
        and values.dtype.kind != "f"
        and 0 < gain.max() < 1
        and high * gain.max() < 0.01
    ):
        low, high = ((np.array([low, high]) - offset[0]) / gain[0]).tolist()  # Stated unpacked.
    if variable.text("units").strip().lower() in ("%", "percent"):
        gain, offset = gain / 100, offset / 100
    no_data = stored(*_NO_DATA) or [_NETCDF_FILL] * bool(
        variable.dimensions and values.dtype.kind == "f"
    )
    return Packed(values, gain, offset, tuple(no_data), (low, high), notes)


def unpacked(variable: Variable) -> Array:
    """The true values of a small array, with NaN for no data."""
    found = packed(variable)
    values, (low, high) = np.array(found.values, np.float64), found.valid_range
    marks = np.array(found.no_data, found.values.dtype if found.values.dtype.kind == "f" else float)
    values[np.isin(found.values, marks) | (values < low) | (values > high)] = np.nan
    return values * found.gain[0] + found.offset[0]


def in_memory(values: Array) -> Variable:
    """An array that has been read already."""
    return Variable(values.shape, lambda: values)


def listed_in(name: str, attributes: Mapping[str, Any]) -> dict[str, Variable]:
    """The attributes that are lists of numbers, as variables called `name@key`."""
    lists = {key: v for key, v in attributes.items() if isinstance(v, np.ndarray | list)}
    arrays = {
        key: np.array(v)
        for key, v in lists.items()
        if all(map(np.isscalar, np.ravel(np.array(v, object))))
    }
    return {
        f"{name}@{key}": in_memory(v)
        for key, v in arrays.items()
        if v.dtype.kind in "fiu" and v.size > 1
    }


def as_text(value: object) -> str:
    """Text as files of arrays keep it."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
