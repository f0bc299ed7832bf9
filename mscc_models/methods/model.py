"""A model: a method's network together with its weights and their card."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor, nn

from mscc_data import Store
from mscc_data.catalogue.entries import slug
from mscc_data.numerics.fingerprints import Fingerprints
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.text import format_count
from mscc_models.data.provenance import image_sizes
from mscc_models.methods.method import Method, resolve
from mscc_models.methods.rig import Rig
from mscc_models.methods.user_code import is_same_code
from mscc_models.transforms.correction import Correction, as_correction
from mscc_models.weights import Card

# The verb, the preposition and the noun that word a mismatch of each attribute of a card.
_MISMATCH_WORDING = {
    "camera": ("belong", "to", "camera"),
    "ms_sensor": ("belong", "to", "MS sensor"),
    "recipe": ("were trained", "on", "recipe"),
}


@dataclass(frozen=True)
class Model:
    """A method's network with its weights, and what is known about those weights.

    Attributes
    ----------
    name
        The name of a built-in method, or `package.module:name` for a user's method.
    method
        The method's definition.
    module
        The network.
    card
        The record of what the weights were trained for. None for an untrained network, and for
        weights that came without a card.
    rig
        The spectral curves of the camera and the MS sensor that the network was given, if any.
    """

    name: str
    method: Method
    module: nn.Module
    card: Card | None = None
    rig: Rig | None = None

    def __call__(self, batch: dict[str, Tensor]) -> Tensor:
        """Run the network on a batch, and check the shape of its output.

        Parameters
        ----------
        batch
            The method's inputs by name: `rgb` shaped (batch, 3, y, x) and `ms` shaped (batch,
            channel, ms_y, ms_x), both of 0..1, and any known white that the method takes, shaped
            (batch, 3). Other entries are ignored.

        Returns
        -------
        Tensor
            XYZ shaped like `rgb`, or estimates of the illuminant's RGB shaped (batch, 3).

        Raises
        ------
        MsccError
            If the network returns anything else.
        """
        known_whites = [batch[name] for name in self.method.inputs if name not in ("rgb", "ms")]
        output = self.module(batch.get("rgb"), batch.get("ms"), *known_whites)

        batch_size = len(batch.get("rgb", batch.get("ms", ())))
        valid_shapes: list[tuple[int, ...]] = [(batch_size, 3)]
        if "rgb" in batch:
            valid_shapes.append(tuple(batch["rgb"].shape))
        if isinstance(output, Tensor) and output.shape in valid_shapes:
            return output
        shape_or_type = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise MsccError(
            f"{self.name} returned {shape_or_type}. The method must return a tensor: XYZ shaped "
            f"like the RGB input, or an illuminant shaped ({batch_size}, 3)."
        )

    def with_rig(self, rig: Rig) -> "Model":
        """Return a copy of the model whose network computes with the given spectral curves.

        Parameters
        ----------
        rig
            The curves of the camera and the MS sensor. The method must have `uses_curves`.

        Returns
        -------
        Model
            The copy. This model and its network are unchanged.
        """
        module: Any = copy.deepcopy(self.module)
        module.use(rig)
        return replace(self, module=module, rig=rig)

    def explain(self, rgb: Tensor, ms: Tensor | None) -> Correction | None:
        """Compute the method's colour transform and its estimates for a batch.

        Parameters
        ----------
        rgb
            The camera's linear images of 0..1, shaped (batch, 3, y, x).
        ms
            The MS images of 0..1, shaped (batch, channel, ms_y, ms_x), or None if the method does
            not read them.

        Returns
        -------
        Correction or None
            The transform and the estimates, or None if the method reports none.
        """
        if not self.method.explain:
            return None
        explain = resolve(self.method.explain)
        result = explain(self.module, rgb, ms)
        return None if result is None else as_correction(result)

    def mismatches(
        self,
        camera: str | None = None,
        ms_sensor: str | None = None,
        recipe: str | None = None,
        fingerprints: Fingerprints | None = None,
        sizes: Mapping[str, Sequence[int]] | None = None,
    ) -> list[str]:
        """List the ways in which the weights do not suit the given data or the method's code.

        An argument that is None, as each is by default, is not compared.

        Parameters
        ----------
        camera
            The name of the data's camera.
        ms_sensor
            The name of the data's MS sensor. It is compared only if the method reads MS images.
        recipe
            The name of the data's recipe.
        fingerprints
            The data's fingerprints, under the keys `camera`, `ms_sensor` and `recipe`. Where the
            weights have a fingerprint too, the fingerprints decide and the names do not.
        sizes
            The height and width of the data's images in pixels, under the keys `rgb` and `ms`.

        Returns
        -------
        list of str
            One warning for each mismatch, and one if the run is unfinished or got few steps. The
            list is empty for weights without a card.
        """
        card = self.card
        if card is None:
            return []
        names = {
            "camera": slug(camera) if camera else None,
            "ms_sensor": slug(ms_sensor) if ms_sensor and "ms" in self.method.inputs else None,
            "recipe": recipe,
        }
        clauses = [
            *_describe_data_mismatches(card, names, fingerprints or {}),
            *_describe_size_mismatches(card, self.method, sizes or {}),
        ]
        # None means that the code cannot be compared, which is no sign that it has changed.
        if is_same_code(card.fingerprints.get("method"), self.method.code) is False:
            clauses.append("were trained before the method's code changed")
        if card.unfinished:
            clauses.append("come from an unfinished run")
        if card.few_steps:
            steps = format_count(card.few_steps, "step")
            clauses.append(f"come from a run whose time limit allowed only {steps}")
        return [f"the weights of {self.name} {clause}" for clause in clauses]

    def mismatches_with(self, store: Store, camera: str) -> list[str]:
        """List the ways in which the weights do not suit a store's samples.

        Parameters
        ----------
        store
            The store that holds the samples.
        camera
            The name of one of the store's cameras.

        Returns
        -------
        list of str
            The warnings of `mismatches`.
        """
        return self.mismatches(
            camera=camera,
            ms_sensor=store.ms_sensor,
            recipe=store.recipe.name,
            fingerprints=store.fingerprints(camera),
            sizes=image_sizes(store),
        )


def _describe_data_mismatches(
    card: Card, names: Mapping[str, str | None], fingerprints: Fingerprints
) -> Iterator[str]:
    """Yield a clause for the camera, the MS sensor and the recipe, if each is not the card's."""
    for key, name in names.items():
        if not name or card.suits(key, name, fingerprints):
            continue
        verb, preposition, noun = _MISMATCH_WORDING[key]
        trained_name = getattr(card, key)
        if name == trained_name:
            yield f"{verb} {preposition} another {noun} called {name}, whose values differ"
        else:
            yield f"{verb} {preposition} the {noun} {trained_name}, not {preposition} {name}"


def _describe_size_mismatches(
    card: Card, method: Method, sizes: Mapping[str, Sequence[int]]
) -> Iterator[str]:
    """Yield a clause for each input whose size matters and differs from its size in training."""
    for image, (height, width) in sizes.items():
        size_matters = image in method.inputs and image in method.sized_by
        if not size_matters or image not in card.sizes:
            continue
        trained_height, trained_width = card.sizes[image]
        # An image that is only turned on its side counts as the same size.
        if (height, width) not in (
            (trained_height, trained_width),
            (trained_width, trained_height),
        ):
            yield (
                f"were trained on {image.upper()} images of the size "
                f"{trained_height}x{trained_width}, not {height}x{width}"
            )
