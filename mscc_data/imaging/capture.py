"""How a sensor records a scene, step by step, for exact renders.

    integrate -> mix_illuminants -> SENSOR_EFFECTS: expose, add_noise, clip -> quantise

`mscc_models.simulation.capture` has the same steps under the same names in torch, for training. A
test checks that the two modules agree. To add a sensor effect, give `Recipe` a key whose default
turns the effect off. Then, in both modules, write a function and list it in `SENSOR_EFFECTS`.

A *signal* is a pixel's value before quantisation, on the scale from 0 to the sensor's top code.
The result of every step must be the same on any processor.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mscc_data.imaging.formation import ROUNDING_OFFSETS, Rounding, integrate
from mscc_data.imaging.geometry import Window
from mscc_data.imaging.noise import Key, draw_standard_normal
from mscc_data.numerics.types import Array, Codes, FloatArray
from mscc_data.recipe import Recipe as Recipe  # The torch twin takes the type from here.

IDEAL_RECIPE = Recipe()
"""The default recipe, which turns on no sensor effect."""

# The recipe keys that turn on no step beyond integration, clipping and quantisation. They shape the
# cube, the weights or the codes, or they only set the size of an effect that another key turns on.
_KEYS_WITHOUT_EFFECT = frozenset(
    {"name", "seed"}
    | {"stretch", "max_reflectance", "ms_reduction", "ms_size", "ms_resampling"}
    | {"integration_step", "ms_shift"}
    | {"rgb_bits", "ms_bits", "xyz_bits", "rounding"}
    | {"rgb_full_well", "rgb_read_noise", "ms_full_well", "ms_read_noise"}
)


class Noise(NamedTuple):
    """The two numbers that set a sensor's noise."""

    full_well: float
    """The number of electrons that give the top code, which sets the shot noise."""
    read_noise: float
    """The standard deviation of the noise that does not depend on the signal, in electrons."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    """The settings with which one sensor records one image."""

    recipe: Recipe
    """The recipe, from which an effect may read its own keys."""
    sensor: Literal["rgb", "ms"]
    top_code: int
    """The sensor's largest code."""
    rounding: Rounding
    exposure: float = 1.0
    """The factor by which the signals are multiplied."""
    noise: Noise | None = None
    first_weight: FloatArray | None = None
    """Under two illuminants, the first one's weight at each pixel (y, x), from 0 to 1."""
    key: Key = ()
    """What identifies the image. An effect's random numbers follow from this key."""
    window: Window | None = None
    """Where the pixels lie in the whole image, if only a part of the image is recorded."""


def record(weights: FloatArray, cube: Array, captures: Iterable[Capture]) -> Iterator[Codes]:
    """Record several images of a scene, which share one pass over the cube.

    Parameters
    ----------
    weights
        The `exact_weights` of each image's one or two illuminants, shaped
        (image, illuminant, channel, band).
    cube
        The scene's reflectances as integer codes, shaped (band, y, x).
    captures
        The settings of each image.

    Yields
    ------
    Codes
        Each image, shaped (channel, y, x).
    """
    for signals_by_illuminant, capture in zip(integrate(weights, cube), captures, strict=True):
        signals = signals_by_illuminant[0]
        if capture.first_weight is not None:
            signals = mix_illuminants(signals, signals_by_illuminant[1], capture.first_weight)
        for effect in SENSOR_EFFECTS:
            signals = effect(signals, capture)
        yield quantise(signals, capture)


def mix_illuminants(first: FloatArray, second: FloatArray, first_weight: FloatArray) -> FloatArray:
    """Blend the signals (channel, y, x) under two illuminants, by the first's weight (y, x)."""
    return second + first_weight * (first - second)


def expose(signals: FloatArray, capture: Capture) -> FloatArray:
    """Multiply the signals by the exposure, in place."""
    signals *= capture.exposure
    return signals


def add_noise(signals: FloatArray, capture: Capture) -> FloatArray:
    """Add Gaussian noise, whose variance is e + read_noise**2 for a signal of e electrons."""
    if capture.noise is None:
        return signals
    codes_per_electron = capture.top_code / capture.noise.full_well
    read_noise_in_codes = capture.noise.read_noise * codes_per_electron
    # To save memory, one array holds the variance, the standard deviation and the noise in turn.
    variance = np.maximum(signals, 0)
    variance *= codes_per_electron
    variance += read_noise_in_codes * read_noise_in_codes
    noise = np.sqrt(variance, out=variance)
    noise *= draw_standard_normal(signals.shape, capture.key, capture.window)
    return np.add(noise, signals, out=noise)


def clip(signals: FloatArray, capture: Capture) -> FloatArray:
    """Limit the signals to the range from 0 to the top code, in place."""
    return np.clip(signals, 0, capture.top_code, out=signals)


SENSOR_EFFECTS: tuple[Callable[[FloatArray, Capture], FloatArray], ...] = (
    expose,
    add_noise,
    clip,
)
"""What happens to the signals (channel, y, x), in order. An effect may overwrite its input."""


def quantise(signals: FloatArray, capture: Capture) -> Codes:
    """Round clipped signals to codes. The signals are overwritten."""
    signals += ROUNDING_OFFSETS[capture.rounding]
    # The cast floors the signals, because none is negative.
    return signals.astype(np.uint16)


def has_effects(recipe: Recipe) -> bool:
    """Tell whether a recipe needs `record`, or the faster `form_codes` gives the same images.

    Returns
    -------
    bool
        True if any key differs from its default, unless the key is known to turn on no effect. So
        the key of a new effect needs no mention here.
    """
    effect_keys = set(recipe.__struct_fields__) - _KEYS_WITHOUT_EFFECT
    return any(getattr(recipe, key) != getattr(IDEAL_RECIPE, key) for key in effect_keys)
