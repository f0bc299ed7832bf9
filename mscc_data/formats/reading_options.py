"""What a user says of scenes that their files do not."""

import hashlib
import math
from dataclasses import dataclass

from mscc_data.formats.picture_files.picture import Gamma
from mscc_data.formats.wavelengths import GivenWavelengths, given_wavelengths
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.errors import MsccError

GivenRange = str | tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class ReadingOptions:
    """The options of that name, checked."""

    wavelengths: FloatArray | None = None
    key: str | None = None
    gamma: Gamma | None = None
    valid_range: tuple[float, float] | None = None

    @classmethod
    def given(
        cls,
        wavelengths: GivenWavelengths | None = None,
        key: str | None = None,
        gamma: Gamma | None = None,
        valid_range: GivenRange | None = None,
    ) -> "ReadingOptions":
        """From values as the commands and the functions take them."""
        return cls(given_wavelengths(wavelengths), key, given_gamma(gamma), _range(valid_range))

    def as_typed(self) -> list[str]:
        """The options that are set."""
        options = [] if self.key is None else [f"--key {self.key}"]
        if (listed := self.wavelengths) is not None:
            digest = hashlib.sha256(listed.round(4).tobytes()).hexdigest()[:8]
            options.append(f"--wavelengths {listed[0]:g}..{listed[-1]:g} ({digest})")
        if self.gamma is not None:
            options.append(f"--gamma {self.gamma}")
        if self.valid_range:
            options.append("--valid-range {}:{}".format(*self.valid_range))
        return options


def given_gamma(gamma: Gamma | None) -> Gamma | None:
    """`srgb`, or a power of 0.1 to 10."""
    if gamma is None or str(gamma).lower() == "srgb":
        return gamma and "srgb"
    if not 0.1 <= (power := _number(gamma, math.nan)) <= 10:
        raise MsccError(f"--gamma {gamma} is not a gamma. Give 1 for linear values, 2.2, or srgb.")
    return power


def _range(given: GivenRange | None) -> tuple[float, float] | None:
    if given is None:
        return None
    ends = given.split(":") if isinstance(given, str) else list(given)
    low = high = math.nan
    if len(ends) == 2:
        low, high = _number(ends[0], -math.inf), _number(ends[1], math.inf)
    if not low < high:
        raise MsccError(
            f"--valid-range {given} is not LOW:HIGH. Give one such as 0:1.5, or -0.1: alone."
        )
    return low, high


def _number(given: object, missing: float) -> float:
    try:
        return missing if given in (None, "") else float(str(given))
    except ValueError:
        return math.nan
