"""A recipe: the settings by which a hyperspectral scene is rendered into sensor images.

A *code* is the integer that a sensor records for a pixel, and the *top code* is the largest one,
``2**bits - 1``. *The paper* is Cogo et al. (CVPR 2026), whose published dataset the default recipe
reproduces. The recipes that come with mscc are the files in `manifests/recipes/`.
"""

import math
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID

Side = Annotated[int, Meta(ge=1, le=65_536)]
"""The height or the width of an image, in pixels."""

SensorRole = Literal["rgb", "ms", "xyz"]
"""What records an image: the camera, the MS sensor, or the CIE observer for the ground truth."""

_BitDepth = Annotated[int, Meta(ge=4, le=16)]
_FullWell = Annotated[float, Meta(ge=1, le=1e12)]
_ReadNoise = Annotated[float, Meta(ge=0, le=1e6)]

# How many scene pixels may lie from one MS pixel to the next before spline resampling earns a
# warning. It is twice the paper's spacing.
_MAX_SPLINE_SPACING = 16

# A reader of version 1 of the store format does not know these keys.
_VERSION_2_KEYS = ("iso_stops", "noise_floor", "mixed_light", "ms_shift")


class Recipe(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Every setting that decides the pixels of a store. `Store.recipe` gives a store's recipe.

    The attributes are also the keys of a recipe's TOML file, and their ranges are checked when such
    a file is read. The defaults are the recipe ``"paper"``, which reproduces the dataset of Cogo et
    al. (CVPR 2026). A *code* is the integer that a sensor records, and the *top code* is
    ``2**bits - 1``. A *stop* is a factor of 2.

    Attributes
    ----------
    name
        The recipe's name, which comes from the name of its file. It changes no pixel.
    stretch
        Whether each scene's cube is scaled to the range 0 to 1 by its own minimum and maximum. If
        false, the reflectances are kept as they are.
    max_reflectance
        The reflectance, from 1 to 16, at which larger values are clipped. It is used only without
        `stretch`.
    integration_step
        The spacing in nm, 10 or 1, at which illuminants and sensitivities are sampled and
        multiplied. A reflectance is taken as linear between its bands, which are 10 nm apart.
    rgb_bits, ms_bits, xyz_bits
        The bit depths, from 4 to 16, of the camera's images, the MS images and the ground truth.
    rounding
        How a signal is quantised to a code: ``"floor"`` or ``"nearest"``. Flooring darkens an image
        by half a code on average.
    ms_reduction
        How many times smaller the MS image is than the scene, along each side, from 1 to 65,536.
    ms_size
        The height and width of the MS image in pixels, each from 1 to 65,536. If it is not None,
        it takes the place of `ms_reduction`.
    ms_resampling
        How the scene is reduced to the MS image. ``"spline"`` samples single points, and so
        aliases. ``"area"`` averages over each MS pixel, as a sensor does.
    noise
        Whether shot noise and read noise are added. A signal of e electrons gets Gaussian noise of
        the variance ``e + read_noise**2``. There is no black level, so values below 0 are clipped.
    rgb_full_well, ms_full_well
        The signal in electrons, from 1 to 1e12, at which the camera and the MS sensor reach the top
        code at the lowest ISO gain. They are used only with `noise`.
    rgb_read_noise, ms_read_noise
        The standard deviation of each sensor's read noise in electrons, from 0 to 1e6. They are
        used only with `noise`.
    exposure_stops
        The largest underexposure, from 0 to 10 stops. Each sample is darkened by a number of stops
        that is drawn uniformly from 0 to this value.
    seed
        The seed, 0 or more, of the noise and of all else that the recipe draws at random.
    iso_stops
        The largest ISO gain, from 0 to 10 stops. Each sample's gain is drawn uniformly, in stops,
        from 0 to this value. The gain divides both full wells. It needs `noise`.
    noise_floor
        The standard deviation of the noise that arises after the amplifier, as a share of the top
        code, from 0 to 1. It needs `noise`.
    mixed_light
        Whether a second illuminant of the store joins each sample's own, with a share that varies
        across the image.
    ms_shift
        The largest shift of the MS sensor's curves in nm, from 0 to 30. Each scene draws a shift of
        either sign, as if another unit of the sensor had recorded it. The store saves the unshifted
        curves. Use it with an `integration_step` of 1.

    Raises
    ------
    ValueError
        If `iso_stops` or `noise_floor` is set without `noise`.
    """

    # Saved fingerprints depend on the names, the order and the defaults of these fields, so none of
    # them may change. A new field may stand anywhere, but its default must change no pixel.
    name: str = "paper"
    stretch: bool = True
    max_reflectance: Annotated[float, Meta(ge=1, le=16)] = 2.0
    integration_step: Literal[1, 10] = 10
    rgb_bits: _BitDepth = 12
    ms_bits: _BitDepth = 10
    xyz_bits: _BitDepth = 12
    rounding: Literal["floor", "nearest"] = "floor"
    ms_reduction: Side = 8
    ms_size: tuple[Side, Side] | None = None
    ms_resampling: Literal["spline", "area"] = "spline"
    noise: bool = False
    rgb_full_well: _FullWell = 10_000.0
    rgb_read_noise: _ReadNoise = 2.0
    ms_full_well: _FullWell = 5_000.0
    ms_read_noise: _ReadNoise = 3.0
    exposure_stops: Annotated[float, Meta(ge=0, le=10)] = 0.0
    seed: Annotated[int, Meta(ge=0)] = 0
    iso_stops: Annotated[float, Meta(ge=0, le=10)] = 0.0
    noise_floor: Annotated[float, Meta(ge=0, le=1)] = 0.0
    mixed_light: bool = False
    ms_shift: Annotated[float, Meta(ge=0, le=30)] = 0.0

    def __post_init__(self) -> None:
        if (self.iso_stops or self.noise_floor) and not self.noise:
            raise ValueError("`iso_stops` and `noise_floor` need `noise = true`")

    @property
    def is_of_version_1(self) -> bool:
        """Whether version 1 of the store format can hold the recipe.

        Version 2 is needed if `iso_stops`, `noise_floor`, `mixed_light` or `ms_shift` is set.
        """
        return not any(getattr(self, key) for key in _VERSION_2_KEYS)

    def as_saved(self) -> dict[str, Any]:
        """Convert the recipe to the form in which a store saves it.

        Returns
        -------
        dict
            The value of each key. The keys `iso_stops`, `noise_floor`, `mixed_light` and `ms_shift`
            are left out unless they are set, because a reader of version 1 of the store format
            refuses them.
        """
        settings: dict[str, Any] = msgspec.to_builtins(self)
        for key in _VERSION_2_KEYS:
            if not settings[key]:
                del settings[key]
        return settings

    @property
    def wavelengths(self) -> FloatArray:
        """The wavelengths in nm at which illuminants and sensitivities are sampled.

        They run from 400 to 700 nm by `integration_step`, so there are 31 or 301.
        """
        return np.arange(GRID[0], GRID[-1] + 1, self.integration_step)

    @property
    def cube_scale(self) -> float:
        """The reflectance that the value 65,535 stands for in a store's 16-bit cubes."""
        return 1.0 if self.stretch else self.max_reflectance

    @property
    def fingerprint(self) -> str:
        """A hash of the settings in 16 hexadecimal digits, which ignores the recipe's name.

        A recipe has the same fingerprint in every release of mscc.
        """
        return fingerprint(self.fingerprint_terms())

    def fingerprint_terms(self) -> list[str]:
        """Serialise the settings for hashing, in a form that is the same in every release.

        Returns
        -------
        list of str
            One term for each setting but `name` that differs from its default. A key that a later
            release adds therefore changes no existing hash. To show settings to a person, use
            `differences`.
        """
        # Never change this format: trained weights and runs hold hashes of these exact strings.
        # It looks like the text of `differences`, but that text is free to be reworded.
        default = type(self)()
        return [
            f"{key} = {getattr(self, key)}, not {getattr(default, key)}"
            for key in self._differing_keys(default)
        ]

    def differences(self, other: "Recipe | None" = None) -> list[str]:
        """Describe for a person how this recipe's settings differ from another recipe's.

        Parameters
        ----------
        other
            The recipe to compare with. By default, it is the recipe ``"paper"``.

        Returns
        -------
        list of str
            One phrase for each setting that differs, such as ``"rgb_bits = 14, not 12"``, with this
            recipe's value first. The list is empty if only the names differ. The wording may change
            between releases, so compare or hash recipes by `fingerprint`.
        """
        other = other or Recipe()
        return [
            f"{key} = {getattr(self, key)}, not {getattr(other, key)}"
            for key in self._differing_keys(other)
        ]

    def _differing_keys(self, other: "Recipe") -> list[str]:
        """List the keys, apart from `name`, whose values differ, in the order of the fields."""
        keys = [key for key in self.__struct_fields__ if key != "name"]
        return [key for key in keys if getattr(self, key) != getattr(other, key)]

    def bits(self, sensor: SensorRole) -> int:
        """Return the bit depth of a sensor's codes.

        Parameters
        ----------
        sensor
            ``"rgb"`` for the camera, ``"ms"`` for the MS sensor, or ``"xyz"`` for the ground truth.

        Returns
        -------
        int
            The number of bits, from 4 to 16.
        """
        return {"rgb": self.rgb_bits, "ms": self.ms_bits, "xyz": self.xyz_bits}[sensor]

    def electrons(self, sensor: SensorRole, gain: Any = 1) -> tuple[Any, Any]:
        """Compute a sensor's full well and read noise at an ISO gain.

        Parameters
        ----------
        sensor
            ``"rgb"`` for the camera, or ``"ms"`` for the MS sensor. The ground truth has no noise.
        gain
            The ISO setting as a multiple of the lowest. It is a number, or an array or a tensor of
            any shape.

        Returns
        -------
        full_well
            The signal in electrons that reaches the top code, shaped like `gain`.
        read_noise
            The standard deviation in electrons of the read noise and the `noise_floor` together.
            The floor arises after the amplifier, so it equals fewer electrons at a higher gain.
            Without a floor, this is a single number whatever the shape of `gain`.
        """
        full_well = getattr(self, f"{sensor}_full_well") / gain
        read_noise = getattr(self, f"{sensor}_read_noise")
        if not self.noise_floor:
            return full_well, read_noise
        floor_electrons = self.noise_floor * full_well
        variance = read_noise * read_noise + floor_electrons * floor_electrons
        # `math.sqrt` rounds alike on every processor, as a store's pixels need, but takes no array.
        total_noise = math.sqrt(variance) if isinstance(variance, float) else variance**0.5
        return full_well, total_noise

    def for_sensor(self, kind: str) -> "Recipe":
        """Adapt the recipe to the kind of MS sensor: an ambient sensor has only one pixel.

        Parameters
        ----------
        kind
            The MS sensor's kind, ``"imaging"`` or ``"ambient"``.

        Returns
        -------
        Recipe
            For an ambient sensor, a copy whose MS image is one pixel, the mean of the scene. The
            recipe is unchanged for an imaging sensor, and if it sets `ms_size` or `ms_reduction`.
        """
        if kind != "ambient" or self._has_custom_ms_size:
            return self
        return msgspec.structs.replace(self, ms_size=(1, 1), ms_resampling="area")

    @property
    def _has_custom_ms_size(self) -> bool:
        """Whether `ms_size` or `ms_reduction` differs from its default."""
        return self.ms_size is not None or self.ms_reduction != Recipe().ms_reduction

    def ms_size_for(self, size: tuple[int, int]) -> tuple[int, int]:
        """Compute the size of the MS image of a scene.

        Parameters
        ----------
        size
            The height and width in pixels of the scene, and so of its RGB image.

        Returns
        -------
        tuple of int
            The height and width of the MS image. This is `ms_size` if the recipe sets it. Otherwise
            each side is divided by `ms_reduction` and rounded, but is at least 1.
        """
        if self.ms_size:
            return self.ms_size
        height, width = (max(1, round(side / self.ms_reduction)) for side in size)
        return height, width

    def for_size(self, size: tuple[int, int]) -> "Recipe":
        """Adapt the recipe to the scenes' size: an MS image of one row or column must average.

        Spline resampling would fill such an image from the scene's first row or column alone.

        Parameters
        ----------
        size
            The height and width of the scenes in pixels.

        Returns
        -------
        Recipe
            A copy with ``ms_resampling="area"`` if the recipe sets `ms_size` or `ms_reduction`, and
            the MS image is one pixel high or wide. Otherwise the recipe is unchanged, so that the
            paper's settings stay the paper's even for a tiny scene.
        """
        if self._has_custom_ms_size and 1 in self.ms_size_for(size):
            return msgspec.structs.replace(self, ms_resampling="area")
        return self

    def ms_caveat(self, size: tuple[int, int]) -> str:
        """Return a warning if the MS image samples the scene too sparsely to be realistic.

        That is the case with spline resampling, if the MS image is more than 16 times smaller than
        the scene along a side, or is one pixel high or wide.

        Parameters
        ----------
        size
            The height and width of the scenes in pixels.

        Returns
        -------
        str
            The warning for a person, or an empty string if there is nothing to warn of.
        """
        ms_height, ms_width = self.ms_size_for(size)
        spacing = max(size[0] / ms_height, size[1] / ms_width)
        is_sparse = spacing > _MAX_SPLINE_SPACING or 1 in (ms_height, ms_width)
        if not is_sparse or self.ms_resampling != "spline":
            return ""
        return (
            f"the MS image of {ms_height}x{ms_width} pixels (height x width) holds single points "
            "of the scene, starting at the top left corner, whereas a real sensor averages over "
            'each pixel. Render with `ms_resampling = "area"` in the recipe'
        )
