"""The files of a run: its settings, log, plot and weights, and the checkpoint to resume from."""

import csv
import io
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import msgspec
import torch
from msgspec.structs import astuple, replace
from torch import Tensor, nn

from mscc_data import MsccError
from mscc_data.runtime.locks import locked
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import remove_unfinished_files, save_atomically
from mscc_models.training.description import Description, continue_description, read_description
from mscc_models.weights import (
    BEST,
    CHECKPOINT,
    LAST,
    SETTINGS,
    Card,
    load_state,
    read_tensors,
    save_tensors,
)

_LOCK_FILE = ".lock"
# A checkpoint's keys are `module/NAME` for a weight, and `INDEX/NAME` for a part of the optimiser's
# state for the parameter with that index.
_WEIGHTS_OWNER = "module"


class LogRow(msgspec.Struct, frozen=True):
    """A row of `metrics.csv`. The row of epoch 0 describes the model before training."""

    epoch: int
    step: int
    seconds: float
    learning_rate: float
    train_loss: float | None
    val_loss: float | None


class TrainingState(msgspec.Struct):
    """How far a run has come. The state is saved in the header of the checkpoint."""

    epoch: int = 0
    """The number of epochs that have ended."""
    batch: int = 0
    """The number of batches done in the current epoch."""
    step: int = 0
    """The number of optimiser steps done in the whole run."""
    seconds: float = 0.0
    """The time that the run has taken, including validation."""
    validation_seconds: float = 0.0
    """The part of that time that validation has taken."""
    loss_sum: float = 0.0
    """The sum of the training losses since the last row of the log."""
    loss_count: int = 0
    """The number of losses in that sum."""
    best_loss: float | None = None
    """The validation loss of the best weights."""
    stale_epochs: int = 0
    """The number of validations since the best weights were saved."""
    finished: bool = False
    extensions: int = 0
    """The number of times that the run has been made longer."""
    log: list[LogRow] = []


class RunFolder:
    """Reads and writes the files of one run.

    Parameters
    ----------
    path
        The run's folder, which need not exist yet.
    assume_same_code
        Whether to continue a run of a user's method whose code has changed.

    Attributes
    ----------
    extensions
        The number of times that the run has been made longer, including by the request that
        `check` was last given.
    """

    def __init__(self, path: Path, assume_same_code: bool = False) -> None:
        self.path = path
        self.extensions = 0
        self._assume_same_code = assume_same_code
        self._plotted_rows = 0

    def check(self, requested: Description) -> Description:
        """Refuse a folder that holds anything but the requested run, and describe that run."""
        description = requested
        if (self.path / SETTINGS).exists():
            saved = read_description(self.path / SETTINGS)
            description = continue_description(self.path, saved, requested, self._assume_same_code)
        # Hidden files, such as the lock, do not count as content.
        elif self.path.exists() and (not self.path.is_dir() or any(self.path.glob("[!.]*"))):
            raise MsccError(f"{self.path} exists and is not a training run. Choose another output.")
        self.extensions = len(description.extended_from)
        return description

    def locked(self) -> AbstractContextManager[object]:
        """Return a context manager that keeps other training processes out of the folder."""
        busy = MsccError(
            f"{self.path}: another process is training this run. Wait until that process ends, or "
            "choose another output."
        )
        return locked(self.path / _LOCK_FILE, busy)

    @contextmanager
    def claim(self, requested: Description) -> Iterator[None]:
        """Lock the folder, and write `settings.json` if the run is new or its record changes."""
        with self.locked():
            # Another process may have written the folder since the check without the lock.
            description = self.check(requested)
            remove_unfinished_files(self.path)
            path = self.path / SETTINGS
            saved = read_description(path) if path.exists() else None
            if saved and saved.fingerprints != description.fingerprints:
                log.warning(
                    "%s: the method's code was not compared with the code that this run began "
                    "with. If the method computes something else now, train a new run.",
                    self.path,
                )
            if saved != description:
                save_atomically(path, msgspec.json.format(msgspec.json.encode(description)))
            yield

    def resume(self, module: nn.Module, optimiser: torch.optim.Optimizer) -> TrainingState | None:
        """Load the checkpoint into a module and its optimiser.

        Returns
        -------
        TrainingState or None
            The checkpoint's state, or None if the folder has no checkpoint.
        """
        if not (self.path / CHECKPOINT).exists():
            return None
        tensors, state = read_tensors(self.path / CHECKPOINT, TrainingState)
        has_saved_best = len(state.log) > 1  # The first row is from before training.
        if has_saved_best and not (self.path / BEST).exists():
            raise MsccError(
                f"{self.path} has lost its {BEST}. Restore that file, or choose another output."
            )
        weights = {}
        optimiser_state: dict[int, dict[str, Tensor]] = {}
        for key, tensor in tensors.items():
            owner, name = key.split("/", 1)
            if owner == _WEIGHTS_OWNER:
                weights[name] = tensor
            else:
                optimiser_state.setdefault(int(owner), {})[name] = tensor
        if not weights:  # Some finished runs keep their weights only in the files of weights.
            file_name = LAST if (self.path / LAST).exists() else BEST
            weights, _ = read_tensors(self.path / file_name, Card)
        load_state(module, weights, self.path / CHECKPOINT, "the current version of the method")
        optimiser.load_state_dict({**optimiser.state_dict(), "state": optimiser_state})
        return state

    def save_best(self, module: nn.Module, card: Card) -> None:
        """Save a module's weights as the best so far, marked as those of an unfinished run."""
        save_tensors(self.path / BEST, module.state_dict(), replace(card, unfinished=True))

    def save(
        self, module: nn.Module, optimiser: torch.optim.Optimizer, state: TrainingState, card: Card
    ) -> None:
        """Save the last weights, the log, its plot and the checkpoint.

        The checkpoint comes last, so that it is never newer than the other files.
        """
        if state.finished:
            # The best weights are saved again without the mark of an unfinished run.
            best_weights, _ = read_tensors(self.path / BEST, Card)
            save_tensors(self.path / BEST, best_weights, card)
        last_card = replace(card, unfinished=not state.finished)
        save_tensors(self.path / LAST, module.state_dict(), last_card)
        self.write_log(state.log)
        if len(state.log) != self._plotted_rows:
            self._plotted_rows = len(state.log)
            save_atomically(self.path / "loss.png", _plot_losses(state.log, card.method))
        save_tensors(self.path / CHECKPOINT, _checkpoint_tensors(module, optimiser), state)

    def write_log(self, rows: list[LogRow]) -> None:
        """Write `metrics.csv`."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(LogRow.__struct_fields__)
        writer.writerows(astuple(row) for row in rows)
        save_atomically(self.path / "metrics.csv", text.getvalue())


def _checkpoint_tensors(module: nn.Module, optimiser: torch.optim.Optimizer) -> dict[str, Tensor]:
    """Gather the weights and the optimiser's state under the keys of a checkpoint."""
    tensors = {f"{_WEIGHTS_OWNER}/{name}": tensor for name, tensor in module.state_dict().items()}
    for index, parameter_state in optimiser.state_dict()["state"].items():
        tensors |= {f"{index}/{name}": tensor for name, tensor in parameter_state.items()}
    return tensors


def _plot_losses(rows: list[LogRow], title: str) -> bytes:
    """Plot the training and validation losses against the step, and return a PNG file's bytes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for column, label in (("train_loss", "training"), ("val_loss", "validation")):
        rows_with_loss = [row for row in rows if getattr(row, column) is not None]
        if rows_with_loss:
            steps = [row.step for row in rows_with_loss]
            losses = [getattr(row, column) for row in rows_with_loss]
            axes.plot(steps, losses, ".-", label=label)
            axes.legend()
    axes.set(xlabel="step", ylabel="loss", ylim=(0, None))
    axes.set_title(title, parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()
