"""The registry of metrics. A metric compares one part of a prediction with one kind of truth.

To add a metric, write its function and add a line at the end of `METRICS`. The columns of
`samples.csv`, the statistics, intervals and paired differences of `summary.json`, and the tables
and charts all follow from that line. A metric is left out wherever the samples lack its truth or
the method cannot predict its part.
"""

from collections.abc import Callable, Container
from dataclasses import KW_ONLY, dataclass
from typing import Any

from torch import Tensor
from torch.nn import functional

from mscc_models import colour
from mscc_models.evaluation.predicting import Predicted
from mscc_models.evaluation.samples import DenseXyz, Truth
from mscc_models.protocols import Protocol


@dataclass(frozen=True)
class Metric:
    """A measure of error: a score of 0 or more for each sample, where less is better.

    Attributes
    ----------
    key
        The metric's column in `samples.csv` and its key in `summary.json`. It never changes.
    title
        The metric's name in tables and charts.
    unit
        The unit of a score, or an empty text if it has none.
    truth
        The kind of truth that the metric needs.
    predicted
        The part of the prediction that the metric scores.
    compute
        A function of that part of the prediction, that truth and the protocol. It returns the
        scores shaped (batch,), with NaN for a sample whose score is not defined.
    is_diagnostic
        Whether the metric only helps to explain a method's error, such as by looking at its
        estimate of the illuminant. A diagnostic metric gets a mean, and no other statistics.
    undefined_for
        Which samples have no score, as the words that follow "3 samples" in a warning.
    left_out_of
        For a diagnostic metric that is the share of pixels which another metric leaves out, the key
        of that metric. The share is shown in that metric's table, and a large one gets a warning.
    """

    key: str
    title: str
    unit: str
    truth: Truth
    predicted: Predicted
    compute: Callable[[Tensor, Any, Protocol], Tensor]
    _: KW_ONLY
    is_diagnostic: bool = False
    undefined_for: str = "for which it is not defined"
    left_out_of: str = ""

    @property
    def heading(self) -> str:
        """The title with the unit, such as `Reproduction error, degrees`."""
        return f"{self.title}, {self.unit}" if self.unit else self.title


def mean_delta_e00(xyz: Tensor, truth: DenseXyz, protocol: Protocol) -> Tensor:
    """Return each image's mean CIEDE2000 colour difference, as the protocol computes it."""
    return protocol.mean_delta_e(xyz, truth.xyz, truth.valid)


def mean_reproduction_error(xyz: Tensor, truth: DenseXyz, protocol: Protocol) -> Tensor:
    """Return each image's mean reproduction error in degrees, as the protocol computes it."""
    return protocol.mean_reproduction_error(xyz, truth.xyz, truth.valid)


def share_without_reproduction_error(xyz: Tensor, truth: DenseXyz, protocol: Protocol) -> Tensor:
    """Return the share (0 to 1) of each image's scored pixels whose reproduction error is NaN."""
    is_undefined = protocol.reproduction(protocol.clip(xyz), truth.xyz).isnan()
    return protocol.mean_over_pixels(is_undefined.to(xyz.dtype), truth.valid)


def mean_spectral_angle(spectra: Tensor, true_spectra: Tensor, protocol: Protocol) -> Tensor:
    """Return each sample's mean angle in degrees between two grids of spectra (batch, 31, y, x)."""
    true_grid = true_spectra.shape[2:]
    if true_grid != (1, 1):  # A single true spectrum is compared with every estimated one.
        spectra = functional.interpolate(spectra, true_grid, mode="bilinear")
    return colour.angle(spectra, true_spectra).mean((1, 2))


def mean_delta_e76(xyz: Tensor, truth: DenseXyz, protocol: Protocol) -> Tensor:
    """Return each image's mean CIE 1976 colour difference: the Euclidean distance in CIELAB."""
    lab_steps = colour.xyz_to_lab(protocol.clip(xyz)) - colour.xyz_to_lab(truth.xyz)
    return protocol.mean_over_pixels(colour.norm(lab_steps), truth.valid)


def _by_key(*metrics: Metric) -> dict[str, Metric]:
    return {metric.key: metric for metric in metrics}


METRICS = _by_key(
    Metric("delta_e00", "Delta E00", "", Truth.XYZ, Predicted.XYZ, mean_delta_e00),
    Metric(
        "reproduction",
        "Reproduction error",
        "degrees",
        Truth.XYZ,
        Predicted.XYZ,
        mean_reproduction_error,
        undefined_for="whose result or ground truth is black",
    ),
    Metric(
        "light_error",
        "Spectral angle",
        "degrees",
        Truth.ILLUMINANT_SPECTRA,
        Predicted.ILLUMINANT_SPECTRA,
        mean_spectral_angle,
        is_diagnostic=True,
    ),
    Metric(
        "told_delta_e00",
        "Delta E00, oracle illuminant",
        "",
        Truth.XYZ,
        Predicted.ORACLE_XYZ,
        mean_delta_e00,
        is_diagnostic=True,
    ),
    Metric("delta_e76", "Delta E76", "", Truth.XYZ, Predicted.XYZ, mean_delta_e76),
    Metric(
        "reproduction_left_out",
        "Pixels without a reproduction error",
        "share",
        Truth.XYZ,
        Predicted.XYZ,
        share_without_reproduction_error,
        is_diagnostic=True,
        left_out_of="reproduction",
    ),
)
"""Every metric by its key, in the order of the CSV columns. A new metric goes last, so that the
existing columns keep their positions."""


def metrics_in(*results: Container[str]) -> list[Metric]:
    """Return the metrics whose key is in any of the results, in the registry's order."""
    return [metric for key, metric in METRICS.items() if any(key in result for result in results)]


def main_metrics_in(*results: Container[str]) -> list[Metric]:
    """Return those of `metrics_in` that are not diagnostic. Reports rank samples by the first."""
    return [metric for metric in metrics_in(*results) if not metric.is_diagnostic]


def diagnostic_metrics_in(*results: Container[str]) -> list[Metric]:
    """Return those of `metrics_in` that are diagnostic."""
    return [metric for metric in metrics_in(*results) if metric.is_diagnostic]


def left_out_share_of(metric: Metric) -> Metric | None:
    """Return the metric that is the share of pixels which `metric` leaves out, if there is one."""
    return next((share for share in METRICS.values() if share.left_out_of == metric.key), None)
