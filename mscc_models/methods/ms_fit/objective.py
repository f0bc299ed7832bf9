"""How ms-fit is trained: its illuminant estimate is judged by the colours that an error spoils.

Only the estimator learns. Training runs neither the Wiener estimation nor the matrix fit. Instead,
the loss computes directly how a wrong illuminant would tint the scene's surfaces.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_data import Store
from mscc_data.numerics.fingerprints import fingerprint
from mscc_data.runtime.progress import log
from mscc_models import losses
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.methods.model import Model
from mscc_models.methods.ms_fit.correction import MsFit
from mscc_models.methods.ms_fit.estimator import Estimate, log_ratios, remove_exposure
from mscc_models.methods.ms_fit.illuminant_library import LIBRARY_SIZE, LOG_FLOOR, whitening_matrix
from mscc_models.methods.ms_fit.optimiser import Muon
from mscc_models.methods.ms_fit.pixels import MIN_IMAGE_PIXELS, PixelSet
from mscc_models.methods.ms_fit.scenes import SceneGenerator, read_real_scenes
from mscc_models.methods.ms_fit.training_samples import TrainingSamples
from mscc_models.methods.objective import Objective, Samples, Sources
from mscc_models.methods.settings import Settings
from mscc_models.simulation.curves import WAVELENGTHS, gaussians
from mscc_models.simulation.measured_illuminants import gather_illuminants
from mscc_models.simulation.rng import RandomGenerator

# The weights of the parts of the loss. The colour error of the final estimate has the weight 1.
_SPECTRUM_WEIGHT = 0.6
_FIRST_STAGE_WEIGHT = 0.2
_LOCAL_WEIGHT = 0.4
_GATE_WEIGHT = 1.0

_FULL_VARIATION = 0.04  # From this variation of the illuminant on, the gate should be fully open.
_LOCAL_LOSS_SURFACES = 8
_BLUR_DEVIATION = 12.0  # In nm. A surface cannot show an error in finer detail of an illuminant.
# These are added to spectra before a division, so that the darkest bands do not rule the loss.
_TINT_FLOOR = 0.01
_SPECTRUM_ERROR_FLOOR = 0.05

_MIN_MUON_SIDE = 9  # A matrix with fewer rows or columns is trained by Adam.

_MIN_RELATIVE_BRIGHTNESS = 0.3  # Of the image's mean. Darker pixels do not shape the pixel axes.
_PIXEL_VARIANCE_FLOOR = 1e-3
_FILLER_WEIGHT = 0.3 / LIBRARY_SIZE  # The prior weight of each illuminant that fills the library.


class IlluminantObjective(Objective):
    """Trains the estimator on random scenes. A store's validation scenes only show the progress."""

    module: MsFit
    blur: Tensor
    """The matrix (31, 31) that blurs a spectrum."""
    keeps_last = True

    def __init__(self, model: Model, store: Store | None, settings: Settings) -> None:
        super().__init__(model, store, settings)
        self.register_buffer("blur", gaussians(WAVELENGTHS, _BLUR_DEVIATION), persistent=False)

    def samples(self, training: StoreDataset | None) -> Samples:
        """Set up the random samples. The other methods of this class need this to be done first."""
        builtin = self.settings.builtin is True
        rig = self.model.rig
        assert rig
        real_scenes = None
        if training and "cube" in training.store.arrays:
            real_scenes = read_real_scenes(training.store, training.scenes)
        elif training:
            log.warning(
                "%s has no cubes, so training uses only synthetic scenes.", training.store.location
            )
        self._measured = gather_illuminants(self.store, builtin)
        # The store's samples can validate only a run for the store's own MS sensor.
        self.validates = rig.is_of_store

        rng = RandomGenerator(self.settings.seed)
        self._samples = TrainingSamples(
            SceneGenerator(real_scenes, builtin, rng),
            self._measured,
            ms_sensor=self.module.sensor.cpu().clone(),
            is_ambient=rig.ms_pixels < MIN_IMAGE_PIXELS,
            rng=rng,
        )
        # A resumed run goes on with the curves that it began with, which its checkpoint holds.
        sample_sensor = self._samples.ms_sensor

        def keep_saved_curves(module: MsFit, _incompatible_keys: object) -> None:
            sample_sensor.copy_(module.sensor)

        self.module.register_load_state_dict_post_hook(keep_saved_curves)  # type: ignore[no-untyped-call]
        return self._samples

    def sources(self) -> Sources:
        """Return the illuminants and the sets of surfaces that the samples are made from."""
        illuminant_sets = self._measured.sets
        spectra = self._measured.spectra.double().numpy()
        surface_sets = self._samples.scene_generator.surface_sets
        sources_fingerprint = fingerprint([illuminant_sets, len(spectra), surface_sets])
        return Sources(illuminant_sets, spectra, surface_sets, sources_fingerprint)

    def optimiser(self, parameters: list[nn.Parameter]) -> torch.optim.Optimizer:
        """Use Muon for the large matrices, except the two stages' outputs, and Adam otherwise."""
        stages = (self.module.estimator.first, self.module.estimator.second)
        output_ids = {id(stage.correct.weight) for stage in stages}
        muon_matrices = []
        for parameter in parameters:
            is_large_matrix = parameter.ndim == 2 and min(parameter.shape) >= _MIN_MUON_SIDE
            if is_large_matrix and id(parameter) not in output_ids:
                muon_matrices.append(parameter)
        return Muon(parameters, muon_matrices, self.settings.learning_rate)

    def start(self, batches: Iterable[Batch]) -> None:
        """Fit the estimator's whitening axes and fill its library, from some training batches."""
        batches = list(batches)
        pixels = remove_exposure(torch.cat([batch["pixels"] for batch in batches]))
        spectra = torch.cat([batch["spectrum"] for batch in batches])
        means = pixels.mean + LOG_FLOOR

        estimator = self.module.estimator
        pixel_count = pixels.values.shape[1]
        is_bright_enough = pixels.brightness_shares[:, 0] > _MIN_RELATIVE_BRIGHTNESS / pixel_count
        ratios = log_ratios(pixels.values, means, white=means)[is_bright_enough]
        estimator.pixel_axes.copy_(whitening_matrix(ratios, _PIXEL_VARIANCE_FLOOR))

        estimator.library.sensor.copy_(self.module.sensor)
        self.module.match_channels()
        estimator.library.fit_axes(means, spectra)
        self._fill_library()
        estimator.library.fit_slopes(means, spectra)

    def adapt(self, batches: Iterable[Batch]) -> None:
        """Update the weights of `--init` if this run has another sensor or other illuminants."""
        library = self.module.estimator.library
        card = self.model.card
        if not torch.allclose(library.sensor, self.module.sensor, atol=1e-4):
            self.start(batches)
        elif not card or card.fingerprints["sources"] != self.sources().fingerprint:
            self._fill_library()

    def forward(self, batch: Batch) -> Tensor:
        """Return the loss of a batch of `TrainingSamples`, or of a store's validation images."""
        if "pixels" not in batch:
            return super().forward(batch)
        estimator = self.module.estimator
        estimate = estimator(PixelSet(batch["pixels"], batch["is_synthetic"]))

        # Only the first samples of a batch train the local estimate.
        local_rows = slice(len(batch["positions"]))
        estimate_of_rows = Estimate(*(tensor[local_rows] for tensor in estimate))
        local = estimator.estimate_locally(estimate_of_rows, batch["positions"], batch["centres"])

        both_stages = torch.stack([estimate.spectrum, estimate.first_spectrum], 1)
        final_loss, first_stage_loss = self._illuminant_losses(
            both_stages, batch["spectrum"][:, None], batch["surfaces"], batch["camera"]
        )
        local_loss = self._illuminant_losses(
            local.spectra,
            batch["local_spectra"],
            batch["surfaces"][local_rows, :_LOCAL_LOSS_SURFACES],
            batch["camera"][local_rows],
        ).mean()
        gate_target = (batch["variation"] / _FULL_VARIATION).clamp(max=1)
        gate_loss = functional.binary_cross_entropy_with_logits(local.varies_logit, gate_target)
        return (
            final_loss
            + _FIRST_STAGE_WEIGHT * first_stage_loss
            + _LOCAL_WEIGHT * local_loss
            + _GATE_WEIGHT * gate_loss
        )

    def _illuminant_losses(
        self, estimated: Tensor, true: Tensor, surfaces: Tensor, camera: Tensor
    ) -> Tensor:
        """Compute the loss of several estimates: a colour error plus an error of the spectrum.

        Under a wrong illuminant, ms-fit takes each reflectance for that reflectance times
        true / estimated, at the brightness that the camera's two whites imply. The colour error is
        CIE94 between the surfaces with and without this tint.

        Parameters
        ----------
        estimated
            The estimated spectra, shaped (batch, estimate, 31).
        true
            The true spectra, with the same shape or shaped (batch, 1, 31).
        surfaces
            The reflectances on which the tint is judged, shaped (batch, surface, 31).
        camera
            Each sample's camera, shaped (batch, 3, 31).

        Returns
        -------
        Tensor
            Each estimate's mean loss over the batch, shaped (estimate,).
        """
        estimated_white = (estimated @ camera.mT).amax(2, keepdim=True)
        true_white = (true @ camera.mT).amax(2, keepdim=True)
        ratio = (true @ self.blur + _TINT_FLOOR) / (estimated @ self.blur + _TINT_FLOOR)
        tints = ratio * (estimated_white / true_white)

        xyz_response = self.module.matrix_fitter.xyz_response
        tinted_response = (xyz_response[:, None] * tints[:, None]).flatten(1, 2)
        # The colours are shaped (batch, 3, estimate, surface).
        tinted_xyz = (tinted_response @ surfaces.mT).unflatten(1, (3, -1))
        true_xyz = (xyz_response @ surfaces.mT)[:, :, None]
        colour_error = losses.delta_e94(tinted_xyz, true_xyz).mean((0, 2))

        spectrum_ratio = (estimated + _SPECTRUM_ERROR_FLOOR) / (true + _SPECTRUM_ERROR_FLOOR)
        spectrum_error = spectrum_ratio.log().abs().mean((0, 2))
        return colour_error + _SPECTRUM_WEIGHT * spectrum_error

    def _fill_library(self) -> None:
        """Fill the library with measured illuminants, and with training ones if room is left."""
        # A spectrum that is listed several times gets the sum of its weights.
        measured, unique_rows = self._measured.spectra.unique(dim=0, return_inverse=True)
        weights = torch.zeros(len(measured)).index_add_(0, unique_rows, self._measured.weights)
        # If not all fit, squaring the weights favours the illuminants that training draws most.
        rng = RandomGenerator(self.settings.seed)
        rows = rng.categorical(weights**2, min(len(weights), LIBRARY_SIZE), replacement=False)

        filler_count = LIBRARY_SIZE - len(rows)
        spectra = torch.cat([measured[rows], self._samples.illuminants[:filler_count]])
        prior_weights = torch.cat([weights[rows], torch.full((filler_count,), _FILLER_WEIGHT)])
        self.module.estimator.library.set_illuminants(spectra, prior_weights)
