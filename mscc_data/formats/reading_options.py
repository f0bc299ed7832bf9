"""The options with which a user adds to, or overrides, what the files of a scene state."""

import hashlib
import math
from dataclasses import dataclass

from mscc_data.formats.picture_files.picture import Gamma
from mscc_data.formats.wavelengths import GivenWavelengths, parse_wavelengths_option
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

GivenRange = str | tuple[float | None, float | None]
"""A range as a user gives it: `"LOW:HIGH"` or `(low, high)`. An empty or None end is unlimited."""

_MIN_GAMMA = 0.1
_MAX_GAMMA = 10


@dataclass(frozen=True, eq=False)
class ReadingOptions:
    """The parsed and validated options for reading scenes. None means that an option is not set.

    Attributes
    ----------
    wavelengths
        `--wavelengths`: the wavelength of each band in nm, for files that state none.
    key
        `--key`: the name of the cube to read from a file that holds several.
    gamma
        `--gamma`: the exponent that makes the values linear, or `"srgb"`. It overrides the file's.
    valid_range
        `--valid-range`: the lowest and the highest valid value, after scaling and linearisation.
        A value outside this range counts as missing.
    """

    wavelengths: FloatArray | None = None
    key: str | None = None
    gamma: Gamma | None = None
    valid_range: tuple[float, float] | None = None

    @classmethod
    def parse(
        cls,
        wavelengths: GivenWavelengths | None = None,
        key: str | None = None,
        gamma: Gamma | None = None,
        valid_range: GivenRange | None = None,
    ) -> "ReadingOptions":
        """Parse the options as users give them. Raise `MsccError` if a value is invalid."""
        return cls(
            wavelengths=parse_wavelengths_option(wavelengths),
            key=key,
            gamma=parse_gamma_option(gamma),
            valid_range=_parse_range(valid_range),
        )

    def as_command_line(self) -> list[str]:
        """Format each option that is set in the style of the command line, such as `--key cube`."""
        options = []
        if self.key is not None:
            options.append(f"--key {self.key}")
        if self.wavelengths is not None:
            # The full list would be too long. A digest distinguishes lists that have equal ends.
            digest = hashlib.sha256(self.wavelengths.round(4).tobytes()).hexdigest()[:8]
            first = self.wavelengths[0]
            last = self.wavelengths[-1]
            options.append(f"--wavelengths {first:g}..{last:g} ({digest})")
        if self.gamma is not None:
            options.append(f"--gamma {self.gamma}")
        if self.valid_range:
            low, high = self.valid_range
            options.append(f"--valid-range {low}:{high}")
        return options


def parse_gamma_option(gamma: Gamma | None) -> Gamma | None:
    """Parse the value of `--gamma` into `"srgb"` or an exponent of 0.1 to 10. None stays None."""
    if gamma is None:
        return None
    if str(gamma).lower() == "srgb":
        return "srgb"
    exponent = _parse_number(gamma, default=math.nan)
    if not _MIN_GAMMA <= exponent <= _MAX_GAMMA:  # NaN fails this test too.
        raise MsccError(
            f'--gamma {gamma} is not valid. Give "srgb", or a number from {_MIN_GAMMA:g} to '
            f"{_MAX_GAMMA:g}, such as 2.2. Give 1 for linear values."
        )
    return exponent


def _parse_range(valid_range: GivenRange | None) -> tuple[float, float] | None:
    """Parse the value of `--valid-range` into (low, high). An end that is left out is infinite."""
    if valid_range is None:
        return None
    ends = valid_range.split(":") if isinstance(valid_range, str) else list(valid_range)
    if len(ends) == 2:
        low = _parse_number(ends[0], default=-math.inf)
        high = _parse_number(ends[1], default=math.inf)
        if low < high:  # NaN fails this test too.
            return low, high
    raise MsccError(
        f'--valid-range "{valid_range}" is not LOW:HIGH with LOW below HIGH. Give a range such as '
        '"0:1.5", or leave out one end, as in "-0.1:".'
    )


def _parse_number(value: object, default: float) -> float:
    """Return `value` as a float, `default` if it is None or empty, or NaN if it is no number."""
    try:
        return default if value in (None, "") else float(str(value))
    except ValueError:
        return math.nan
