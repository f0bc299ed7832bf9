"""Samples to score: images, together with whichever truths are known about them.

A rendered store knows the true XYZ of every pixel, whereas a real photograph may come with only a
measured white or a colour chart. So every truth is optional, and each metric declares the truth
that it needs.
"""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from torch import Tensor

from mscc_data import CameraProfile


@dataclass(frozen=True)
class DenseXyz:
    """The true colour of every pixel.

    Attributes
    ----------
    xyz
        XYZ images shaped (batch, 3, y, x), under D65. CIELAB's reference white has Y = 1.
    valid
        Booleans shaped (batch, y, x) that are false where the scene is masked.
    """

    xyz: Tensor
    valid: Tensor


@dataclass(frozen=True)
class ChartPatches:
    """The patches of a colour chart in the image.

    Attributes
    ----------
    pixels
        Booleans shaped (batch, patch, y, x) that are true for the pixels of each patch.
    reference_xyz
        The patches' XYZ shaped (batch, 3, patch), under D65, where a perfect white has Y = 1.
    """

    pixels: Tensor
    reference_xyz: Tensor


class Truth(Enum):
    """A kind of truth. Each value is the name of the attribute of `Truths` that holds it."""

    XYZ = "xyz"
    ILLUMINANT_RGB = "illuminant_rgb"
    ILLUMINANT_RGB_MAP = "illuminant_rgb_map"
    ILLUMINANT_SPECTRA = "illuminant_spectra"
    CHART = "chart"


@dataclass(frozen=True)
class Truths:
    """What is known to be true of a batch of samples. A truth that is not known is None.

    Attributes
    ----------
    xyz
        The colour of every pixel.
    illuminant_rgb
        The camera's response to a perfect white, shaped (batch, 3), at any scale. Under mixed
        illuminants it is the mean over the image.
    illuminant_rgb_map
        The same response at each pixel, shaped (batch, 3, y, x). Only samples under mixed
        illuminants have it.
    illuminant_spectra
        The illuminant's relative spectral power from 400 to 700 nm in steps of 10 nm, for each cell
        of a grid over the image. It is shaped (batch, 31, row, column), and a single spectrum is a
        grid of one cell.
    chart
        The patches of a colour chart.
    """

    xyz: DenseXyz | None = None
    illuminant_rgb: Tensor | None = None
    illuminant_rgb_map: Tensor | None = None
    illuminant_spectra: Tensor | None = None
    chart: ChartPatches | None = None

    def get(self, truth: Truth) -> Tensor | DenseXyz | ChartPatches | None:
        """Return the truth of the given kind, or None if it is not known."""
        return getattr(self, truth.value)


@dataclass(frozen=True, kw_only=True)
class SampleBatch:
    """A batch of samples from one camera. All its tensors are on one device.

    Attributes
    ----------
    names
        What an error message calls each sample.
    rgb
        The camera's linear raw images, shaped (batch, 3, y, x), with full scale at 1.
    ms
        The multispectral (MS) sensor's images, shaped (batch, channel, row, column), with full
        scale at 1. They may be None if no method reads them.
    truths
        What is known to be true of the samples.
    gain
        How many times brighter the images are than the true XYZ: a number, or a tensor shaped
        (batch, 1, 1, 1). Predicted XYZ is divided by the gain before it is scored.
    profile
        The camera's colour profile. Without it, a method that only estimates the illuminant
        gives no XYZ.
    """

    names: tuple[str, ...]
    rgb: Tensor
    ms: Tensor | None = None
    truths: Truths
    gain: Tensor | float = 1.0
    profile: CameraProfile | None = None

    def __len__(self) -> int:
        return len(self.names)


class SampleSource(Protocol):
    """The interface of anything that supplies samples to score, such as a store."""

    def __len__(self) -> int:
        """Return the number of samples."""

    def batches(self, wanted: Set[Truth]) -> Iterator[SampleBatch]:
        """Yield every sample once, in order, with at least those `wanted` truths that are known."""
