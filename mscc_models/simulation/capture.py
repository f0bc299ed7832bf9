"""How a sensor records a scene, step by step, for batches of training samples.

    integrate -> mix_illuminants -> SENSOR_EFFECTS: expose, add_noise, clip -> quantise

`mscc_data.imaging.capture` has the same steps under the same names in NumPy, for exact renders. A
test checks that the two modules agree. To add a sensor effect, give `Recipe` a key whose default
turns the effect off. Then, in both modules, write a function and list it in `SENSOR_EFFECTS`.

This module differs from the NumPy one in three ways. A sample is a set of pixels and not an image,
so signals are shaped (batch, pixel, channel). Signals run from 0 to 1, where 1 stands for the
sensor's top code. And each sample of a batch has its own exposure and noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from mscc_data.imaging.capture import Recipe
from mscc_data.imaging.formation import ROUNDING_OFFSETS, Rounding
from mscc_models.simulation.rng import RandomGenerator


class Noise(NamedTuple):
    """The two numbers that set a sensor's noise, each shaped (batch, 1, 1)."""

    full_well: Tensor
    """The number of electrons that give the top code. Infinity gives a sample without noise."""
    read_noise: Tensor
    """The standard deviation of the noise that does not depend on the signal, in electrons."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    """The settings with which one sensor records a batch of samples."""

    recipe: Recipe
    """The recipe, from which an effect may read its own keys."""
    sensor: Literal["rgb", "ms"]
    top_code: int
    """The sensor's largest code."""
    rounding: Rounding | Literal["random"]
    """With "random", each sample is rounded in its own way, between "floor" and "nearest"."""
    exposure: Tensor | float = 1.0
    """The factor by which each sample's signals are multiplied, shaped (batch, 1, 1)."""
    noise: Noise | None = None
    first_weight: Tensor | None = None
    """Under two illuminants, the first one's weight at each pixel, as `form_signals` takes it."""
    rng: RandomGenerator
    """The source of an effect's random numbers."""


def record(weights: Tensor, reflectances: Tensor, capture: Capture) -> Tensor:
    """Record a batch of scenes.

    Parameters
    ----------
    weights
        Each channel's response to each band, under each sample's one or two illuminants, shaped
        (batch, illuminant, channel, band). `response_to_pairs` computes it.
    reflectances
        The scenes, shaped (batch, pixel, band).
    capture
        The sensor's settings.

    Returns
    -------
    Tensor
        The codes divided by the top code, shaped (batch, pixel, channel).
    """
    signals = form_signals(weights, reflectances, capture.first_weight)
    return read_out(signals, capture)


def form_signals(weights: Tensor, reflectances: Tensor, first_weight: Tensor | None) -> Tensor:
    """Do the first half of `record`: integrate under each illuminant, and mix the results.

    Parameters
    ----------
    weights, reflectances
        As for `record`.
    first_weight
        The first illuminant's weight from 0 to 1, shaped (sample, pixel, 1), for as many samples
        from the start of the batch as have two illuminants. The other samples, or all samples if
        this is None, have only their first illuminant.

    Returns
    -------
    Tensor
        The signals, shaped (batch, pixel, channel).
    """
    signals = integrate(weights[:, 0], reflectances)
    if first_weight is not None:
        mixed = slice(len(first_weight))
        second_signals = integrate(weights[mixed, 1], reflectances[mixed])
        signals[mixed] = mix_illuminants(signals[mixed], second_signals, first_weight)
    return signals


def read_out(signals: Tensor, capture: Capture) -> Tensor:
    """Do the second half of `record`: apply the sensor's effects to signals, and quantise them."""
    for effect in SENSOR_EFFECTS:
        signals = effect(signals, capture)
    return quantise(signals, capture)


def integrate(weights: Tensor, reflectances: Tensor) -> Tensor:
    """Sum the bands of reflectances (batch, pixel, band) with weights (batch, channel, band)."""
    return reflectances @ weights.mT


def mix_illuminants(first: Tensor, second: Tensor, first_weight: Tensor) -> Tensor:
    """Blend the signals under two illuminants, by the first's weight (batch, pixel, 1)."""
    return second.lerp(first, first_weight)


def expose(signals: Tensor, capture: Capture) -> Tensor:
    """Multiply the signals by the exposure."""
    return signals * capture.exposure


def add_noise(signals: Tensor, capture: Capture) -> Tensor:
    """Add Gaussian noise, whose variance is e + read_noise**2 for a signal of e electrons."""
    if capture.noise is None:
        return signals
    signal_per_electron = 1 / capture.noise.full_well
    read_variance = (capture.noise.read_noise * signal_per_electron).square()
    variance = torch.addcmul(read_variance, signals.relu(), signal_per_electron)
    return torch.addcmul(signals, variance.sqrt_(), capture.rng.normal(*signals.shape))


def clip(signals: Tensor, capture: Capture) -> Tensor:
    """Limit the signals to the range from 0 to 1."""
    return signals.clamp(0, 1)


SENSOR_EFFECTS: tuple[Callable[[Tensor, Capture], Tensor], ...] = (
    expose,
    add_noise,
    clip,
)
"""What happens to the signals, in order. An effect must not overwrite its input."""


def quantise(signals: Tensor, capture: Capture) -> Tensor:
    """Round clipped signals to codes, and divide the codes by the top code."""
    offset: Tensor | float
    if capture.rounding == "random":
        offset = capture.rng.uniform(len(signals), 1, 1, high=ROUNDING_OFFSETS["nearest"])
    else:
        offset = ROUNDING_OFFSETS[capture.rounding]
    return _floor_to_codes(signals, capture.top_code, offset)


def _floor_to_codes(signals: Tensor, top_code: int, offset: Tensor | float) -> Tensor:
    codes = (signals * top_code + offset).floor_()
    return codes / top_code


def record_truth(weights: Tensor, reflectances: Tensor, recipe: Recipe) -> Tensor:
    """Compute the true XYZ as a store holds it: clipped and quantised, without sensor effects.

    Parameters
    ----------
    weights
        The observer's response under D65, shaped (1, 3, band).
    reflectances
        The scenes, shaped (batch, pixel, band).
    recipe
        The recipe that sets the depth and the rounding of the codes.

    Returns
    -------
    Tensor
        The codes divided by the top code, shaped (batch, pixel, 3).
    """
    xyz = integrate(weights, reflectances).clamp_(0, 1)
    return _floor_to_codes(xyz, 2 ** recipe.bits("xyz") - 1, ROUNDING_OFFSETS[recipe.rounding])


def response_matrix(sensitivities: Tensor, illuminants: Tensor) -> Tensor:
    """Compute how much each band of a reflectance adds to each channel under each illuminant.

    Parameters
    ----------
    sensitivities
        A sensor's curves, shaped (channel, band), or with leading axes like the illuminants'.
    illuminants
        Spectral power distributions, shaped (..., band).

    Returns
    -------
    Tensor
        The responses, shaped (..., channel, band). Under each illuminant, a perfect white gives 1
        in the channel that responds most.
    """
    product = sensitivities * illuminants[..., None, :]
    white = product.sum(-1, keepdim=True)
    return product / white.amax(-2, keepdim=True)


def response_to_pairs(sensitivities: Tensor, pairs: Tensor) -> Tensor:
    """Compute the `response_matrix` for pairs of illuminants, with one common scale for each pair.

    Parameters
    ----------
    sensitivities
        Each sample's sensor, shaped (batch, channel, band).
    pairs
        Each sample's two illuminants, shaped (batch, 2, band).

    Returns
    -------
    Tensor
        The responses, shaped (batch, 2, channel, band). A perfect white gives at most 1 under
        either illuminant. Because the scale is common, a blend of the two signals is the signal
        under the same blend of the two spectra.
    """
    product = sensitivities[:, None] * pairs[:, :, None]
    whites = product.sum(3, keepdim=True)
    return product.div_(whites.amax((1, 2), keepdim=True))


def draw_captures(recipe: Recipe, count: int, rng: RandomGenerator) -> tuple[Capture, Capture]:
    """Draw the settings of `count` samples, as a store with this recipe draws them.

    The recipe's `mixed_light` and `ms_shift` are not applied here. Those keys change the weights
    that `record` takes, and the caller chooses the weights.

    Returns
    -------
    tuple[Capture, Capture]
        The settings of the camera and of the MS sensor, which share each sample's exposure and
        ISO gain.
    """
    exposure = 2 ** -rng.uniform(count, 1, 1, high=recipe.exposure_stops)
    iso_gain = 2 ** rng.uniform(count, 1, 1, high=recipe.iso_stops)

    def capture_for_sensor(sensor: Literal["rgb", "ms"]) -> Capture:
        full_well, read_noise = recipe.electrons(sensor, iso_gain)
        noise = Noise(full_well, torch.as_tensor(read_noise).expand_as(full_well))
        return Capture(
            recipe=recipe,
            sensor=sensor,
            top_code=2 ** recipe.bits(sensor) - 1,
            rounding=recipe.rounding,
            exposure=exposure,
            noise=noise if recipe.noise else None,
            rng=rng,
        )

    return capture_for_sensor("rgb"), capture_for_sensor("ms")
