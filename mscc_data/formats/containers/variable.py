"""A numeric array in a container file, and the attributes that say what its numbers mean.

The attributes follow the Climate and Forecast (CF) conventions of NetCDF, with their usual
variants. In these conventions an array may be *packed*: the file stores small integers, and the
physical value is `stored * scale_factor + add_offset`. Other attributes name the stored values that
mean "no data", and the range of the stored values that are valid.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mscc_data.formats.guards import format_shape
from mscc_data.note import Note
from mscc_data.numerics.types import Array
from mscc_data.runtime.text import format_names

MAX_AXIS_LABELS = 100_000
"""The HDF5 and Zarr readers ignore the text labels of an axis that is longer than this."""

_NO_DATA_ATTRIBUTES = ("_fillvalue", "missing_value", "data_ignore_value", "nodata", "no_data")
# The value that NetCDF leaves in an array of floats where nothing was written.
_NETCDF_DEFAULT_FILL = 9.969209968386869e36
# A valid range whose top would unpack to less than this is taken to be in physical units already.
_MIN_UNPACKED_VALID_MAX = 0.01


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, whose values are loaded on demand.

    Attributes
    ----------
    shape
        The array's shape. A MATLAB array has its axes in the order that MATLAB shows.
    load
        A function that returns the values as they are stored, without unpacking them.
    attributes
        The metadata that the file attaches to the array, by name.
    dimensions
        The name of each axis, or an empty tuple if the file names no axes.
    labels
        For the index of an axis, the name of each position along the axis, such as R, G and B.
        An axis without such names has no entry, or an empty one.
    notes
        What had to be assumed in order to read the array.
    object_class
        The class of a MATLAB object, such as "table" or "string". Such an object is listed only
        by its name: it has no axes and no values.
    """

    shape: tuple[int, ...]
    load: Callable[[], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    labels: Mapping[int, Sequence[str]] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    object_class: str = ""

    @classmethod
    def from_object_class(cls, object_class: str) -> "Variable":
        """Stand in for a MATLAB object, which is not an array of numbers."""
        return cls((), load=lambda: np.array(np.nan), object_class=object_class)

    @classmethod
    def from_array(cls, values: Array) -> "Variable":
        """Wrap an array that is in memory already."""
        return cls(values.shape, load=lambda: values)

    @property
    def squeezed_shape(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, as `numpy.squeeze` would leave it."""
        return tuple(length for length in self.shape if length != 1)

    def text(self, key: str) -> str:
        """Return an attribute's text, or "" if the attribute is missing or is not text.

        Parameters
        ----------
        key
            The attribute's name in lower case. The file may spell the name in any case.

        Returns
        -------
        str
            The text. If the attribute lists several texts, they are joined by commas.
        """
        values = np.ravel(self._find_attribute(key, default="")).tolist()
        if not all(isinstance(value, str | bytes) for value in values):
            return ""
        return ",".join(map(decode_text, values))

    def numeric_attribute(self, key: str) -> Array:
        """Return an attribute's numbers, which some programs write as text.

        Parameters
        ----------
        key
            The attribute's name in lower case. The file may spell the name in any case.

        Returns
        -------
        Array
            A vector of floats, which is empty if the attribute is missing or is not numeric.
        """
        try:
            return np.ravel(self._find_attribute(key, default=())).astype(np.float64)
        except (TypeError, ValueError):
            return np.empty(0)

    def _find_attribute(self, key: str, default: object) -> Any:
        """Return the first attribute whose name in lower case is `key`, or else `default`."""
        for name, value in self.attributes.items():
            if name.lower() == key:
                return value
        return default


@dataclass(frozen=True)
class PackedValues:
    """A variable's stored values, with all that is needed to unpack them.

    Attributes
    ----------
    values
        The values in the data type in which they are stored.
    gain, offset
        The physical value is `values * gain + offset`. Each is a vector with as many numbers as
        the file states, which is usually one.
    no_data
        The stored values that mean "no data".
    valid_range
        The lowest and highest stored value that is valid. An end that is not stated is infinite.
    notes
        What had to be assumed about the variable.
    """

    values: Array
    gain: Array
    offset: Array
    no_data: tuple[float, ...]
    valid_range: tuple[float, float]
    notes: tuple[Note, ...]


def load_packed(variable: Variable) -> PackedValues:
    """Load a variable's stored values, and read from its attributes how to unpack them."""
    values = variable.load()
    notes = variable.notes

    # Classic NetCDF has only signed integers, so it marks unsigned data with an attribute. The
    # numbers in the other attributes are then signed too, and the negative ones have to wrap round.
    unsigned_modulus = 0
    if variable.text("_unsigned").lower() == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
        unsigned_modulus = 256**values.itemsize

    gain = _read_coefficients(variable, "scale_factor", default=1.0)
    offset = _read_coefficients(variable, "add_offset", default=0.0)
    if (gain > 1).all() and values.dtype.kind in "iu":
        # NetCDF's factor multiplies, but archives of reflectance state 10000 and mean a divisor.
        notes += (
            Note.warning(
                "scale-divides", f"assumed that the scale factor {gain[0]:g} divides the values"
            ),
        )
        gain = 1 / gain

    low, high = _read_valid_range(variable, unsigned_modulus)
    if values.dtype.kind != "f" and _is_valid_range_unpacked(variable, gain, high):
        low, high = ((np.array([low, high]) - offset[0]) / gain[0]).tolist()

    if variable.text("units").strip().lower() in ("%", "percent"):
        gain = gain / 100
        offset = offset / 100

    no_data = []
    for key in _NO_DATA_ATTRIBUTES:
        no_data += _read_stored_numbers(variable, key, unsigned_modulus)
    may_be_netcdf = bool(variable.dimensions)
    if not no_data and may_be_netcdf and values.dtype.kind == "f":
        no_data = [_NETCDF_DEFAULT_FILL]
    return PackedValues(values, gain, offset, tuple(no_data), (low, high), notes)


def _read_coefficients(variable: Variable, key: str, default: float) -> Array:
    """Return an attribute's numbers, or a vector of just `default` if the attribute has none."""
    numbers = variable.numeric_attribute(key)
    return numbers if numbers.size else np.array([default])


def _read_stored_numbers(variable: Variable, key: str, unsigned_modulus: int) -> list[float]:
    """Return an attribute's numbers, with `unsigned_modulus` added to each negative number."""
    numbers = variable.numeric_attribute(key).tolist()
    return [number + (unsigned_modulus if number < 0 else 0) for number in numbers]


def _read_valid_range(variable: Variable, unsigned_modulus: int) -> tuple[float, float]:
    """Return the ends of `valid_range`, or else `valid_min` and `valid_max`, or infinities."""
    ends = _read_stored_numbers(variable, "valid_range", unsigned_modulus)
    if len(ends) >= 2:
        return ends[0], ends[1]
    minimum = _read_stored_numbers(variable, "valid_min", unsigned_modulus) or [-np.inf]
    maximum = _read_stored_numbers(variable, "valid_max", unsigned_modulus) or [np.inf]
    return minimum[0], maximum[0]


def _is_valid_range_unpacked(variable: Variable, gain: Array, valid_max: float) -> bool:
    """Guess whether the valid range of packed integers is stated in physical values."""
    range_dtype_kinds = {
        np.asarray(value).dtype.kind
        for name, value in variable.attributes.items()
        if name.startswith("valid_")
    }
    return bool(
        "f" in range_dtype_kinds
        and 0 < gain.max() < 1
        and valid_max * gain.max() < _MIN_UNPACKED_VALID_MAX
    )


def load_unpacked(variable: Variable) -> Array:
    """Load a small variable's physical values as 64-bit floats, with NaN where there is no data."""
    stored = load_packed(variable)
    values = np.array(stored.values, np.float64)
    low, high = stored.valid_range
    # Stored floats equal a no-data value only if that value is rounded to the same precision.
    no_data_dtype = stored.values.dtype if stored.values.dtype.kind == "f" else float
    is_no_data = np.isin(stored.values, np.array(stored.no_data, no_data_dtype))
    values[is_no_data | (values < low) | (values > high)] = np.nan
    return values * stored.gain[0] + stored.offset[0]


def attributes_as_variables(owner_name: str, attributes: Mapping[str, Any]) -> dict[str, Variable]:
    """Present each attribute that lists several numbers as a variable named `owner_name@key`."""
    variables = {}
    for key, value in attributes.items():
        if not isinstance(value, np.ndarray | list):
            continue
        # A ragged list, or a list of dictionaries, cannot become an array of numbers.
        entries = np.ravel(np.array(value, object))
        if not all(map(np.isscalar, entries)):
            continue
        array = np.array(value)
        if array.dtype.kind in "fiu" and array.size > 1:
            variables[f"{owner_name}@{key}"] = Variable.from_array(array)
    return variables


def describe_variables(variables: Mapping[str, Variable]) -> str:
    """List variables for a message, as in `gt (512 x 614), T (a MATLAB table)`."""
    descriptions = [
        f"{name} (a MATLAB {variable.object_class})"
        if variable.object_class
        else f"{name} ({format_shape(variable.shape)})"
        for name, variable in variables.items()
    ]
    return format_names(descriptions) or "data that is not numeric"


def decode_text(value: object) -> str:
    """Convert a name or an attribute to a string. Files often store text as UTF-8 bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
