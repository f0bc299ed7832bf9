"""A camera or an MS sensor as a value, and the form in which stores and weights save it."""

import math
from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

from mscc_data.credit import Credit
from mscc_data.numerics.fingerprints import curves_fingerprint
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID, Spectra

SensorKind = Literal["imaging", "ambient"]
"""Whether a sensor records an image, or only one reading for each channel."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """A camera or a multispectral (MS) sensor.

    Attributes
    ----------
    spectra
        The spectral sensitivities in energy units, one named curve for each channel. They have the
        wavelengths on which they were measured, and share one arbitrary scale.
    credit
        The sensor's name, and the source and licence of its curves.
    kind
        ``"imaging"`` if the sensor records an image, and ``"ambient"`` if it records one reading
        for each channel.
    channel_labels
        The name by which a log of readings calls each channel, such as ``"F1"``. It is empty if
        these names are not known.
    is_model
        Whether the curves were computed from a formula, and not measured.
    """

    spectra: Spectra
    credit: Credit
    kind: SensorKind = "imaging"
    channel_labels: tuple[str, ...] = ()
    is_model: bool = False

    @property
    def name(self) -> str:
        """The sensor's short name, such as ``"canon-r5"``. Two sensors may share a name."""
        return self.credit.name

    @property
    def fingerprint(self) -> str:
        """A short hash of the curves from 400 to 700 nm, which ignores their common scale."""
        return curves_fingerprint(self.on_grid(), samples_per_band=1, together=True)

    @property
    def peak_wavelengths(self) -> FloatArray:
        """The wavelength in nm at which each channel is most sensitive, shaped (channel,)."""
        return self.spectra.wavelengths[self.spectra.values.argmax(axis=1)]

    def on_grid(self) -> FloatArray:
        """Return the sensitivities at 400, 410, ... 700 nm, shaped (channel, 31)."""
        return self.spectra.at(GRID).values


class SensorRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """A `Sensor` in plain values, as a store's manifest and the card of weights save it.

    Attributes
    ----------
    names, wavelengths, values
        The parts of `Sensor.spectra`: each channel's name, the wavelengths in nm, and the
        sensitivities shaped (channel, wavelength).
    credit, kind, channel_labels, is_model
        As in `Sensor`.
    """

    credit: Credit
    names: tuple[str, ...]
    wavelengths: list[float]
    values: list[list[float]]
    kind: SensorKind = "imaging"
    channel_labels: tuple[str, ...] = ()
    is_model: bool = False

    def __post_init__(self) -> None:
        # A record comes from a file, which anyone may have written.
        if not self.names or not self.wavelengths:
            raise ValueError("a sensor must have at least one curve and one wavelength")
        if len(self.channel_labels) not in (0, len(self.names)):
            raise ValueError("a sensor must have one channel label for each curve, or no labels")
        self.to_sensor()  # `Spectra` checks the shape and the wavelengths.

    @classmethod
    def from_sensor(cls, sensor: Sensor) -> "SensorRecord":
        """Convert a sensor to its saved form."""
        spectra = _at_most_every_nanometre(sensor.spectra)
        return cls(
            credit=sensor.credit,
            names=spectra.names,
            wavelengths=spectra.wavelengths.tolist(),
            values=spectra.values.tolist(),
            kind=sensor.kind,
            channel_labels=sensor.channel_labels,
            is_model=sensor.is_model,
        )

    def to_sensor(self) -> Sensor:
        """Return the sensor that was saved."""
        spectra = Spectra(np.array(self.values), np.array(self.wavelengths), self.names)
        return Sensor(spectra, self.credit, self.kind, self.channel_labels, self.is_model)


def _at_most_every_nanometre(spectra: Spectra) -> Spectra:
    """Resample curves that are finer than 1 nm, which would bloat a file and serve no recipe."""
    first = math.floor(spectra.wavelengths[0])
    last = math.ceil(spectra.wavelengths[-1])
    if len(spectra.wavelengths) <= last - first + 1:
        return spectra
    return spectra.at(np.arange(first, last + 1.0))
