"""The measured illuminants that training may use, and how often each one is drawn.

The spectra come from the catalogue and from the store. For variety, they include the modelled and
the coloured lights that the catalogue's sets have among their measurements. A store may *hold out*
some illuminants for testing. Those are left out here, and so are their *twins*: spectra that lie
within a small angle of a held-out illuminant, such as the same lamp in another set.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError, Store
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.weights import PAPER_ILLUMINANTS
from mscc_data.imaging.illuminants import guess_kind, have_twin
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID
from mscc_models.data.selection import training_illuminant_rows
from mscc_models.simulation.curves import scale_to_unit_mean

_BUILTIN_SET = "builtin-102"
_GENERAL_SETS = ("world", "tm30", "houser", "cie-leds", "cie-rgb-leds", "osram-leds", _BUILTIN_SET)

# The weight of the general sets together, and how it is shared between the kinds of illuminant.
_GENERAL_WEIGHT = 0.75
_KIND_SHARES = {
    "led": 0.42,
    "fluorescent": 0.22,
    "daylight": 0.16,
    "incandescent": 0.09,
    "discharge": 0.04,
    "unknown": 0.07,
}
# Two sets are favoured: the paper's and the store's. Each has a weight of its own, which its
# illuminants share equally, up to a limit for each illuminant.
_PAPER_WEIGHT = 0.3
_STORE_WEIGHT = 0.3
_MAX_FAVOURED_WEIGHT = 0.005

_GENERAL_UNCHANGED_PROBABILITY = 0.3
_FAVOURED_UNCHANGED_PROBABILITY = 0.9

_DUPLICATE_DEGREES = 0.5
_EVERY_NM = np.arange(GRID[0], GRID[-1] + 1)


@dataclass(frozen=True, eq=False)
class MeasuredIlluminants:
    """Measured illuminants, with what training needs to know to draw them."""

    sets: tuple[str, ...]
    """The names of the sets that the illuminants come from."""
    spectra: Tensor
    """Shaped (illuminant, 31), each with a mean of 1."""
    weights: Tensor
    """How often each illuminant is drawn, relative to the others."""
    unchanged_probability: Tensor
    """For each illuminant, the probability that it is used as measured once it is drawn."""
    is_daylight: Tensor
    """For each illuminant, whether it is a daylight of the general sets."""
    held_out: FloatArray
    """The store's held-out illuminants (illuminant, 31), which no drawn spectrum may resemble."""


class _FavouredSet(NamedTuple):
    name: str
    spectra: FloatArray
    weight: float


class _CatalogueSpectra(NamedTuple):
    """Illuminants (illuminant, 31), brought on to the bands in two ways, and their kinds."""

    averaged: FloatArray
    sampled: FloatArray
    kinds: list[str]


def gather_illuminants(store: Store | None, builtin: bool) -> MeasuredIlluminants:
    """Gather the catalogue's and the store's illuminants, except held-out ones and their twins.

    Parameters
    ----------
    store
        The store of the training run, if it has one.
    builtin
        Whether to use only the part of the catalogue that needs no download.

    Returns
    -------
    MeasuredIlluminants
        The illuminants of the general sets, followed by those of the favoured sets.

    Raises
    ------
    MsccError
        If no illuminant is left.
    """
    held_out = held_out_spectra(store)
    general_sets = (_BUILTIN_SET,) if builtin else _GENERAL_SETS
    general = _read_sets(general_sets, held_out)
    spectra, kinds = _drop_duplicates(general.averaged, general.kinds)
    kind_counts = Counter(kinds)
    weights = [_GENERAL_WEIGHT * _KIND_SHARES[kind] / kind_counts[kind] for kind in kinds]
    unchanged_probability = [_GENERAL_UNCHANGED_PROBABILITY] * len(kinds)
    is_daylight = [kind == "daylight" for kind in kinds]

    set_names = list(general_sets)
    for favoured in _favoured_sets(store, builtin, held_out):
        count = len(favoured.spectra)
        set_names.append(favoured.name)
        spectra = np.concatenate([spectra, favoured.spectra])
        weights += [min(_MAX_FAVOURED_WEIGHT, favoured.weight / max(1, count))] * count
        unchanged_probability += [_FAVOURED_UNCHANGED_PROBABILITY] * count
        is_daylight += [False] * count
    if not len(spectra):
        raise MsccError(
            "no illuminant is left for training: each one is held out, or is nearly the same as "
            "a held-out one. Hold out fewer with `mscc-data split --test-lights`."
        )
    return MeasuredIlluminants(
        sets=tuple(dict.fromkeys(set_names)),
        spectra=scale_to_unit_mean(torch.tensor(spectra)),
        weights=torch.tensor(weights),
        unchanged_probability=torch.tensor(unchanged_probability),
        is_daylight=torch.tensor(is_daylight),
        held_out=held_out,
    )


def held_out_spectra(store: Store | None) -> FloatArray:
    """Return the spectra (illuminant, 31) that a store holds out, which may be none."""
    spectra = store.illuminant_spectra if store else None
    if store and spectra:
        return np.delete(spectra.values, training_illuminant_rows(store), axis=0)
    return np.empty((0, len(GRID)))


def _favoured_sets(store: Store | None, builtin: bool, held_out: FloatArray) -> list[_FavouredSet]:
    """List the paper's illuminants unless `builtin`, and the store's if their spectra are known."""
    favoured = []
    if not builtin:
        paper = _read_sets((PAPER_ILLUMINANTS,), held_out)
        # The paper's recipe samples these illuminants at each band, and other recipes average them.
        # The sampled spectra are listed twice, so that they are drawn twice as often.
        spectra = np.concatenate([paper.sampled, paper.sampled, paper.averaged])
        favoured.append(_FavouredSet(PAPER_ILLUMINANTS, spectra, _PAPER_WEIGHT))
    store_spectra = store.illuminant_spectra if store else None
    if store and store_spectra:
        spectra = store_spectra.values[training_illuminant_rows(store)]
        favoured.append(_FavouredSet(store.illuminant_set, spectra, _STORE_WEIGHT))
    return favoured


def _read_sets(names: tuple[str, ...], held_out: FloatArray) -> _CatalogueSpectra:
    """Read sets of the catalogue, without the twins of held-out illuminants."""
    all_averaged = []
    all_sampled = []
    all_kinds = []
    for name in names:
        curves = find_curves("illuminants", name)
        averaged = curves.spectra.averaged(GRID).values
        sampled = curves.spectra.at(GRID).values
        # A store may have brought a spectrum on to the bands in three ways, whose results lie far
        # apart if the spectrum has narrow lines: by averaging, by sampling, or by averaging after
        # an interpolation to every nm. The third way is compared without the two outermost bands.
        is_twin = have_twin(averaged, held_out) | have_twin(sampled, held_out)
        if len(held_out):
            fine = curves.spectra.at(_EVERY_NM) if curves.sampling == "points" else curves.spectra
            is_twin |= have_twin(fine.averaged(GRID).values[:, 1:-1], held_out[:, 1:-1])
        # If the set states no kinds, the part of a name before its first hyphen may tell the kind.
        kinds = curves.kinds or [guess_kind(label.split("-")[0]) for label in curves.spectra.names]
        kept_rows = np.flatnonzero(~is_twin)
        all_averaged.append(averaged[kept_rows])
        all_sampled.append(sampled[kept_rows])
        all_kinds += [kinds[row] for row in kept_rows]
    return _CatalogueSpectra(np.concatenate(all_averaged), np.concatenate(all_sampled), all_kinds)


def _drop_duplicates(spectra: FloatArray, kinds: list[str]) -> tuple[FloatArray, list[str]]:
    """Drop each spectrum, and its kind, that lies within half a degree of an earlier spectrum."""
    unit_spectra = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    are_alike = unit_spectra @ unit_spectra.T > np.cos(np.radians(_DUPLICATE_DEGREES))
    is_duplicate = np.triu(are_alike, 1).any(axis=0)
    kept_rows = np.flatnonzero(~is_duplicate)
    return spectra[kept_rows], [kinds[row] for row in kept_rows]
