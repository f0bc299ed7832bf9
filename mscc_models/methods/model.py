"""A method together with its weights, and what it may say of an image."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor, nn

from mscc_data import Store
from mscc_data.catalogue.entries import slug
from mscc_data.numerics.fingerprints import Fingerprints, same
from mscc_data.runtime.errors import MsccError
from mscc_models.data.provenance import sizes_of
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.rig import Rig
from mscc_models.transforms.correction import Correction, as_correction
from mscc_models.weights import Card

_RELATIONS = {
    "camera": ("belong", "to", "camera"),
    "ms_sensor": ("belong", "to", "MS sensor"),
    "recipe": ("were trained", "on", "recipe"),
}


@dataclass(frozen=True)
class Model:
    """A module, what kind of method it is, and the card of its weights if they have one."""

    name: str
    method: Method
    module: nn.Module
    card: Card | None = None
    rig: Rig | None = None
    """The curves that it computes with, once it is put `on` them."""

    def __call__(self, batch: dict[str, Tensor]) -> Tensor:
        """XYZ (batch, 3, y, x), or estimates of the light (batch, 3)."""
        told = [batch[name] for name in self.method.inputs if name not in ("rgb", "ms")]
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

    def on(self, rig: Rig) -> "Model":
        """A copy that computes with these curves."""
        module: Any = copy.deepcopy(self.module)
        module.use(rig)
        return replace(self, module=module, rig=rig)

    def mismatches(
        self,
        camera: str | None = None,
        ms_sensor: str | None = None,
        recipe: str | None = None,
        fingerprints: Fingerprints | None = None,
        sizes: Mapping[str, Sequence[int]] | None = None,
    ) -> list[str]:
        """How the weights do not suit these data, or are not what they seem. None is not known."""
        if (card := self.card) is None:
            return []
        names = {"camera": camera and slug(camera), "recipe": recipe}
        if "ms" in self.method.inputs:
            names["ms_sensor"] = ms_sensor and slug(ms_sensor)
        found = []
        for key, (verb, link, noun) in _RELATIONS.items():
            if not (name := names.get(key)) or card.is_of(key, name, fingerprints or {}):
                continue
            if name == (own := getattr(card, key)):
                found.append(f"{verb} {link} another {noun} called {own}, whose values differ")
            else:
                found.append(f"{verb} {link} the {noun} {own}, not {link} {name}")
        for key, size in (sizes or {}).items():
            matters, trained = key in self.method.inputs, card.sizes.get(key, size)
            if matters and key in self.method.sized_by and sorted(trained) != sorted(size):
                both = "{}x{}, not {}x{}".format(*trained, *size)
                found.append(f"were trained on {key.upper()} images of the size {both}")
        if same(card.fingerprints.get("method"), self.method.code) is False:
            found.append("were trained with other code than the method has now")
        if card.unfinished:
            found.append("are of an unfinished run")
        return [f"the weights of {self.name} {mismatch}" for mismatch in found]

    def mismatches_with(self, store: Store, camera: str) -> list[str]:
        """`mismatches`, for a store's camera."""
        names = camera, store.ms_sensor, store.recipe.name
        return self.mismatches(*names, store.fingerprints(camera), sizes_of(store))

    def explain(self, rgb: Tensor, ms: Tensor | None) -> Correction | None:
        """Return the method's transform and estimates for a batch, or None if it reports none."""
        if not self.method.explain:
            return None
        result = resolve(self.method.explain)(self.module, rgb, ms)
        return None if result is None else as_correction(result)
