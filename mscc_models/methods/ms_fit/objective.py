"""How ms-fit learns the light: by the colours that its errors would spoil."""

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
from mscc_models.methods.ms_fit import estimator, lamps, library
from mscc_models.methods.ms_fit.captures import Captures
from mscc_models.methods.ms_fit.correction import MsFit
from mscc_models.methods.ms_fit.dice import NM, Dice
from mscc_models.methods.ms_fit.optimiser import Muon
from mscc_models.methods.ms_fit.painter import Painter, real_scenes
from mscc_models.methods.ms_fit.pixels import FEWEST, Pixels
from mscc_models.methods.objective import Objective, Samples, Sources
from mscc_models.methods.settings import Settings

_SPECTRUM_WEIGHT, _FIRST_WEIGHT, _LOCAL_WEIGHT = 0.6, 0.2, 0.4
_GATE_WEIGHT, _PLAIN_VARIATION = 1.0, 0.04
_BLUR = 12.0  # In nm. A surface cannot show an error in finer detail of a light.
_JUDGED_LOCALLY = 8


class LightObjective(Objective):
    """On painted scenes. A store's validation scenes only show how it goes."""

    module: MsFit
    blur: Tensor
    keeps_last = True

    def __init__(self, model: Model, store: Store | None, settings: Settings) -> None:
        super().__init__(model, store, settings)
        self.register_buffer("blur", library.bells(NM, _BLUR), persistent=False)

    def samples(self, training: StoreDataset | None) -> Samples:
        builtin, dice = self.settings.builtin is True, Dice(self.settings.seed)
        rig, real = self.model.rig, None
        assert rig
        if training and "cube" in training.store.arrays:
            real = real_scenes(training.store, training.scenes)
        elif training:
            log.warning("%s has no cubes, so all scenes are painted.", training.store.location)
        self._measured = lamps.measured_lights(self.store, builtin)
        self.validates = rig.is_of_store
        is_ambient = rig.ms_pixels < FEWEST
        painter, sensor = Painter(real, builtin, dice), self.module.sensor.cpu().clone()
        self._captures = Captures(painter, self._measured, sensor, is_ambient, dice)
        return self._captures

    def sources(self) -> Sources:
        lights, surfaces = self._measured.spectra.double().numpy(), self._captures.painter.libraries
        mark = fingerprint([self._measured.sets, len(lights), surfaces])
        return Sources(self._measured.sets, lights, surfaces, mark)

    def optimiser(self, parameters: list[nn.Parameter]) -> torch.optim.Optimizer:
        own = self.module.estimator
        outputs = {id(part.weight) for part in (own.first.correct, own.second.correct)}
        hidden = [
            p for p in parameters if p.ndim == 2 and min(p.shape) > 8 and id(p) not in outputs
        ]
        return Muon(parameters, hidden, self.settings.learning_rate)

    def start(self, batches: Iterable[Batch]) -> None:
        own, drawn = self.module.estimator, list(batches)
        pixels, spectra = (torch.cat([b[key] for b in drawn]) for key in ("pixels", "spectrum"))
        values, shares, _ = estimator.weighed(pixels)
        means = (shares @ values)[:, 0] + 1e-4
        ratios = estimator.log_ratios(values, means, means)[shares[:, 0] > 0.3 / values.shape[1]]
        own.pixel_axes.copy_(library.whitening(ratios, 1e-3))
        own.library.sensor.copy_(self.module.sensor)
        own.library.fit_axes(means, spectra)
        own.library.hold(*self._known_lights())
        own.library.fit_slopes(means, spectra)

    def adapt(self, batches: Iterable[Batch]) -> None:
        known = self.module.estimator.library
        if not torch.allclose(known.sensor, self.module.sensor, atol=1e-4):
            self.start(batches)
        elif not (card := self.model.card) or card.fingerprints["sources"] != self.sources().mark:
            known.hold(*self._known_lights())

    def forward(self, batch: Batch) -> Tensor:
        if "pixels" not in batch:
            return super().forward(batch)
        own, surfaces, camera = self.module.estimator, batch["surfaces"], batch["camera"]
        found = own(Pixels(batch["pixels"], batch["is_spread"]))
        rows = slice(len(batch["places"]))
        part = estimator.Estimate(*(tensor[rows] for tensor in found))
        local, logit = own.at(part, batch["places"], batch["centres"])
        both, truth = torch.stack([found.spectrum, found.first_spectrum], 1), batch["spectrum"]
        last, first = self._errors(both, truth[:, None], surfaces, camera)
        few = surfaces[rows, :_JUDGED_LOCALLY]
        locally = self._errors(local, batch["local_spectra"], few, camera[rows]).mean()
        varies = (batch["variation"] / _PLAIN_VARIATION).clamp(max=1)
        gate = functional.binary_cross_entropy_with_logits(logit, varies)
        return last + _FIRST_WEIGHT * first + _LOCAL_WEIGHT * locally + _GATE_WEIGHT * gate

    def _errors(self, found: Tensor, true: Tensor, surfaces: Tensor, camera: Tensor) -> Tensor:
        """The mean loss of each of several estimates (batch, estimate, 31).

        Under a wrong light, the closed form takes each surface for itself times true / found, at
        the brightness that the camera's two whites imply.
        """
        whites = [(lights @ camera.mT).amax(2, keepdim=True) for lights in (found, true)]
        tints = (true @ self.blur + 0.01) / (found @ self.blur + 0.01) * (whites[0] / whites[1])
        truth = self.module.fit.truth
        ours = (truth[:, None] * tints[:, None]).flatten(1, 2) @ surfaces.mT
        theirs = (truth @ surfaces.mT)[:, :, None]
        colours = losses.delta_e94(ours.unflatten(1, (3, -1)), theirs).mean((0, 2))
        spectra = ((found + 0.05) / (true + 0.05)).log().abs().mean((0, 2))
        return colours + _SPECTRUM_WEIGHT * spectra

    def _known_lights(self) -> tuple[Tensor, Tensor]:
        """The likeliest of the measured lights, and variants if those are too few."""
        spectra, places = self._measured.spectra.unique(dim=0, return_inverse=True)
        chances = torch.zeros(len(spectra)).index_add_(0, places, self._measured.chances)
        rows = Dice(self.settings.seed).weighted(chances**2, min(len(chances), library.SIZE), False)
        rest = library.SIZE - len(rows)
        lights = torch.cat([spectra[rows], self._captures.lights[:rest]])
        return lights, torch.cat([chances[rows], torch.full((rest,), 0.3 / library.SIZE)])
