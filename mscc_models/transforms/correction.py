"""What a method reports of a batch: its colour transform, and its estimate of the illuminant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from torch import Tensor

from mscc_models.transforms.transform import FunctionTransform, Scope, Transform


@dataclass(frozen=True)
class Correction:
    """How a method corrects a batch of images, as its `explain` function returns it.

    `mscc-predict` applies the transform and prints the rest, and `mscc-export` makes each tensor
    but `illuminant_rgb` an output of the ONNX file.

    Attributes
    ----------
    transform
        The colour transform from raw RGB to XYZ.
    illuminant_rgb
        The camera's response to a perfect white under the estimated illuminant, shaped (batch, 3),
        at any scale.
    spectrum
        The estimated illuminant's relative spectral power from 400 to 700 nm in steps of 10 nm,
        shaped (batch, 31).
    spectrum_map
        The same for each cell of a grid over the image, shaped (batch, row, column, 31).
    extras
        Any other results by name, each with one row for each image.
    """

    transform: Transform
    illuminant_rgb: Tensor | None = None
    spectrum: Tensor | None = None
    spectrum_map: Tensor | None = None
    extras: Mapping[str, Tensor] = field(default_factory=dict)

    def outputs(self) -> dict[str, Tensor]:
        """Return the extras, matrices and spectra, named and ordered as an ONNX file has them."""
        standard = {
            "matrix": self.transform.matrix,
            "spectrum": self.spectrum,
            "matrix_map": self.transform.matrix_map,
            "spectrum_map": self.spectrum_map,
        }
        present = {name: values for name, values in standard.items() if values is not None}
        return {**self.extras, **present}


@dataclass(frozen=True)
class Explanation:
    """An untyped form of `Correction`, which a method's `explain` function may return as well.

    Attributes
    ----------
    correct
        A function from raw RGB (batch, 3, y, x) to XYZ. It must work pixel by pixel, so that a
        photograph can pass through it in strips.
    findings
        Results by name, each with one row for each image. The names ``"spectrum"`` and
        ``"spectrum_map"`` stand for the attributes of `Correction` with those names.
    illuminant_rgb
        The camera's response to a perfect white under the estimated illuminant, shaped (batch, 3),
        at any scale.
    terms
        The names of the terms that the columns of the finding ``"matrix"`` multiply.
    is_local
        Whether the transform varies across the image. If so, `correct` is also given the first row
        of a strip and the height of the whole image.
    """

    correct: Callable[..., Tensor]
    findings: Mapping[str, Tensor]
    illuminant_rgb: Tensor | None = None
    terms: tuple[str, ...] = ()
    is_local: bool = False


def as_correction(result: Correction | Explanation) -> Correction:
    """Convert what a method's `explain` function returned to the typed form."""
    if isinstance(result, Correction):
        return result
    scope: Scope = "local" if result.is_local else "global"
    return Correction(
        transform=FunctionTransform(result.correct, scope, result.terms),
        illuminant_rgb=result.illuminant_rgb,
        spectrum=result.findings.get("spectrum"),
        spectrum_map=result.findings.get("spectrum_map"),
        # All findings stay among the extras, so that an ONNX file keeps their order.
        extras=result.findings,
    )
