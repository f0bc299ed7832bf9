"""The result of scoring one model on one camera of a store."""

from dataclasses import dataclass

from mscc_models.evaluation.labelled_models import LabelledModel
from mscc_models.evaluation.metrics import Metric, main_metrics_in
from mscc_models.evaluation.scoring import Scores
from mscc_models.evaluation.store_samples import StoreSamples
from mscc_models.protocols import Protocol


@dataclass(frozen=True, eq=False)
class Result:
    """A model's scores, with all that is needed to describe them or to run a sample again.

    Attributes
    ----------
    labelled
        The model, its camera and its names.
    samples
        The samples that were scored.
    protocol
        The rules by which they were scored.
    scores
        By metric key, the score of each sample.
    """

    labelled: LabelledModel
    samples: StoreSamples
    protocol: Protocol
    scores: Scores

    @property
    def camera(self) -> str:
        """The name of the camera."""
        return self.labelled.camera

    @property
    def label(self) -> str:
        """The name of the result's row in the tables."""
        return self.labelled.label

    @property
    def primary_metric(self) -> Metric:
        """The metric by which reports rank the samples. For a store it is Delta E00."""
        return main_metrics_in(self.scores)[0]
