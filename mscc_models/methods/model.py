"""A method together with its weights, and what it may say of an image."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from torch import Tensor, nn

from mscc_data.catalogue.entries import slug
from mscc_data.runtime.errors import MsccError
from mscc_models.methods.method import Method, resolve
from mscc_models.weights import Card


@dataclass(frozen=True)
class Explanation:
    """How a method corrects a batch. `mscc-predict` prints it, and `mscc-export` gives it out."""

    correct: Callable[[Tensor], Tensor]
    """From raw RGB to XYZ, pixel by pixel, so that a photograph can pass in strips."""
    findings: Mapping[str, Tensor]
    """By name, a row for each image. `spectrum` is the light, from 400 to 700 nm by 10."""
    illuminant_rgb: Tensor | None = None
    terms: tuple[str, ...] = ()
    """What the columns of the finding `matrix` multiply; its rows give X, Y and Z."""


@dataclass(frozen=True)
class Model:
    """A module, what kind of method it is, and the card of its weights if they have one."""

    name: str
    method: Method
    module: nn.Module
    card: Card | None = None

    def __call__(self, batch: dict[str, Tensor]) -> Tensor:
        """XYZ (batch, 3, y, x), or estimates of the light (batch, 3)."""
        told = [batch["illuminant_rgb"]] if "illuminant_rgb" in self.method.inputs else []
        output = self.module(batch.get("rgb"), batch.get("ms"), *told)
        count = len(batch.get("rgb", batch.get("ms", ())))
        shapes = [(count, 3), *([tuple(batch["rgb"].shape)] if "rgb" in batch else [])]
        if not isinstance(output, Tensor) or output.shape not in shapes:
            gave = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise MsccError(
                f"{self.name} gave {gave}. Let it give XYZ shaped like its RGB, or a light "
                f"shaped ({count}, 3)."
            )
        return output

    def mismatches(
        self, camera: str | None, ms_sensor: str | None = None, recipe: str | None = None
    ) -> list[str]:
        """How the weights were made for other data than these. None stands for not known."""
        found, card = [], self.card
        if card and camera and card.camera != slug(camera):
            found.append(f"belong to the camera {card.camera}, not to {camera}")
        if card and ms_sensor and card.ms_sensor != slug(ms_sensor) and "ms" in self.method.inputs:
            found.append(f"belong to the MS sensor {card.ms_sensor}, not to {ms_sensor}")
        if card and recipe and card.recipe != recipe:
            found.append(f"were trained on the recipe {card.recipe}, not on {recipe}")
        return [f"the weights of {self.name} {mismatch}" for mismatch in found]

    def explain(self, rgb: Tensor, ms: Tensor | None) -> Explanation | None:
        """The method's own account of a batch, if it gives one."""
        return resolve(self.method.explain)(self.module, rgb, ms) if self.method.explain else None
