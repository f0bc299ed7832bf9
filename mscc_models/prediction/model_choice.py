"""The method and the weights that a user has chosen for correcting captures."""

from pathlib import Path

from mscc_data import MsccError
from mscc_models.loading import RELEASED, load_model, missing_weights_error
from mscc_models.methods.model import Model
from mscc_models.methods.registry import AS_SHOT_METHOD, find_method
from mscc_models.weights import PAPER_RGB_BITS


class ModelChoice:
    """A method and its weights, which are loaded only once for all captures.

    Released weights differ from camera to camera, so they are loaded when a capture shows its
    camera. Any other weights are loaded at once.

    Parameters
    ----------
    method_name
        The value of `--method`. None takes the method of the weights or, without weights, the
        camera's own white balance.
    weights
        The value of `--weights`: a run's folder, a file of weights, `released`, or None.

    Attributes
    ----------
    name : str
        The method's name.
    rgb_bits : int
        The bit depth of the RGB images that trained the weights, or the paper's if it is unknown.
    trained_camera : str
        The name of the camera that a run was trained for. It is empty for any other weights.
    needs_ms : bool
        Whether the method reads an MS capture.

    Raises
    ------
    MsccError
        If the method lacks the weights that it needs, or needs to be given the true illuminant.
    """

    def __init__(self, method_name: str | None, weights: str | Path | None) -> None:
        if not method_name and not weights:
            method_name = AS_SHOT_METHOD
        self._requested_name = method_name or None  # None lets the weights name their method.
        self._weights = weights
        self._models_by_camera: dict[str | None, Model] = {}

        if method_name and weights == RELEASED:
            self.name = method_name
            method = find_method(method_name)
            card = None
        else:
            model = self.model_for(camera=None)
            self.name = model.name
            method = model.method
            card = model.card
        self.rgb_bits = card.rgb_bits if card else PAPER_RGB_BITS
        self.trained_camera = card.camera if card else ""
        self.needs_ms = "ms" in method.inputs

        is_learned = bool(method.objective)
        if is_learned and not weights:
            raise missing_weights_error(self.name, method)
        if "illuminant_rgb" in method.inputs:
            raise MsccError(
                f"{self.name} needs the true illuminant, which only a rendered dataset has. For "
                f"the camera's own white balance, give --method {AS_SHOT_METHOD}."
            )

    def model_for(self, camera: str | None) -> Model:
        """Return the model for the named camera. The name matters only for released weights."""
        if self._weights != RELEASED:
            camera = None
        if camera not in self._models_by_camera:
            self._models_by_camera[camera] = load_model(self._requested_name, self._weights, camera)
        return self._models_by_camera[camera]
