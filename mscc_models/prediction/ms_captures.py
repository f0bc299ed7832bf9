"""What an MS sensor gave: an image, a mosaic frame, or an ambient sensor's counts."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError
from mscc_data.formats import counts
from mscc_data.formats.mosaics import UNUSED, Tile
from mscc_data.formats.picture_files.picture import upright
from mscc_data.formats.raw_files import Shot
from mscc_data.note import Note, log_note
from mscc_data.runtime.progress import log
from mscc_models.prediction.captures import Coding, read_linear
from mscc_models.prediction.highlights import is_clipped
from mscc_models.weights import Card

_MOST_CLIPPED = 0.005
_COUNTER_TOP = 2**16 - 1
_UNLIKELY_TIE = 500  # Two bands that share so high a count have both met the counter's end.


class MsCapture(NamedTuple):
    """An image (1, channel, y, x) of 0..1, and the step between its codes."""

    image: Tensor
    code: float


@dataclass(frozen=True)
class MsReader:
    """Reads captures as the user describes them."""

    coding: Coding
    tile: Tile | None

    def read(self, path: Path, card: Card) -> MsCapture:
        """A capture, for weights of this card."""
        if self.tile:
            capture = self._mosaic(path, self.tile, card)
        elif path.suffix.lower() in counts.SUFFIXES:
            capture = self._counts(path, card)
        else:
            capture = MsCapture(*read_linear(path, card.ms_channels, self.coding, card.ms_bits))
        _warn_of_extremes(path, capture.image)
        return capture

    def _mosaic(self, path: Path, tile: Tile, card: Card) -> MsCapture:
        if tile.count != card.ms_channels:
            raise MsccError(
                f"{tile.source} has {tile.count} channels, but the weights take {card.ms_channels}."
                f" Give filters of one kind one number, and unused ones {UNUSED}; or train for "
                "this sensor's curves."
            )
        frame, code = read_linear(path, 1, self.coding, card.ms_bits)
        return MsCapture(torch.from_numpy(tile.split(path, frame[0, 0].numpy()))[None], code)

    def _counts(self, path: Path, card: Card) -> MsCapture:
        sensor = card.whole_ms_sensor()
        labels = sensor.channel_labels if sensor else ()
        # A model's channels are known by their nominal peaks. A measured peak may lie elsewhere.
        peaks = sensor.peak_wavelengths.tolist() if sensor and sensor.is_model else []
        notes = []
        if sensor and sensor.is_model and labels:
            notes.append(
                Note.warning(
                    "modelled-sensor",
                    f"assumed that its channels peak equally high, as in the model {sensor.name}. "
                    "A real unit's do not: divide by their responsivities, "
                    "or train for its own curves",
                )
            )
        values = counts.read_counts(path, card.ms_channels, labels, peaks, notes)
        top, largest = self._top(path, values.max(), card), values.max()
        self.coding.check_black(top)
        if _UNLIKELY_TIE <= largest < top and (values == largest).sum() > 1:
            log.warning("%s may be clipped: several bands read %g. Expose less.", path, largest)
        for note in notes:
            log_note(path, note)
        scaled = np.maximum(values - self.coding.black, 0) / (top - self.coding.black)
        code = 1 / (top - self.coding.black) if (values % 1 == 0).all() else 0.0
        return MsCapture(torch.tensor(scaled).float().view(1, -1, 1, 1), code)

    def _top(self, path: Path, largest: float, card: Card) -> int:
        """A table states no depth, so it is the first that holds its counts."""
        bits = self.coding.bits
        for top in (2**bits - 1,) if bits else (1, 2**card.ms_bits - 1, _COUNTER_TOP):
            if largest <= top:
                return top
        raise MsccError(
            f"{path} holds counts up to {largest:g}, beyond {bits or 16} bits. Give their depth "
            "with --ms-bits."
        )


def _warn_of_extremes(path: Path, image: Tensor) -> None:
    share = is_clipped(image[0]).float().mean().item()
    if share > _MOST_CLIPPED:
        where = f" in {share:.1%} of its pixels" * (image[0, 0].numel() > 1)
        log.warning("%s is clipped%s, which hides the light. Expose less.", path, where)
    elif not image.any():
        log.warning("%s is black, so it tells nothing of the light. Check --ms-black.", path)


def turned_alike(path: Path, ms: Tensor, rgb: Tensor, shot: Shot | None) -> Tensor:
    """An MS image, turned as the raw file was if its shape shows that it has not been."""
    if shot and shot.orientation >= 5 and _tallness(ms) * _tallness(rgb) < 0:
        log_note(path, Note.info("orientation", "turned it upright, as the raw file"))
        return torch.from_numpy(upright(ms.numpy(), shot.orientation).copy())
    return ms


def warn_of_turn(path: Path, ms: Tensor, rgb: Tensor, shot: Shot | None) -> None:
    """Where shapes cannot show it: after a half turn or a mirror, or if an image is square."""
    orientation = shot.orientation if shot and ms[0, 0].numel() > 1 else 1
    if 1 < orientation < 5 or (orientation >= 5 and _tallness(ms) * _tallness(rgb) == 0):
        log_note(
            path,
            Note.warning(
                "assumed-upright",
                "assumed that it is upright already, though the raw file had to be turned",
            ),
        )


def _tallness(image: Tensor) -> int:
    return image.shape[2] - image.shape[3]
