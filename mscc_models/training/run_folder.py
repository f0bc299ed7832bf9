"""A run's files: its settings, log, plot, weights, and the checkpoint that it resumes from."""

import csv
import io
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import msgspec
import torch
from msgspec.structs import replace
from torch import nn

from mscc_data import MsccError
from mscc_data.runtime.locks import locked
from mscc_data.runtime.saving import save_whole
from mscc_models.training.description import Description, continued, read_description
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

_LOCK = ".lock"


class Record(msgspec.Struct, frozen=True):
    """A line of the log. Epoch 0 is the state before training."""

    epoch: int
    step: int
    seconds: float
    learning_rate: float
    train_loss: float | None
    val_loss: float | None


class State(msgspec.Struct):
    """Where training stands."""

    epoch: int = 0
    batch: int = 0
    step: int = 0
    seconds: float = 0.0
    validation_seconds: float = 0.0
    loss_sum: float = 0.0
    loss_count: int = 0
    best_loss: float | None = None
    stale_epochs: int = 0
    finished: bool = False
    extensions: int = 0
    """How many times the run has been made longer."""
    log: list[Record] = []


class RunFolder:
    """Reads and writes one run."""

    def __init__(self, path: Path) -> None:
        self.path, self._plotted = path, 0
        self.extensions = 0

    def check(self, asked: Description) -> Description:
        """What the run will be. A folder that holds anything but this very run is refused."""
        if (self.path / SETTINGS).exists():
            asked = continued(self.path, read_description(self.path / SETTINGS), asked)
        elif self.path.exists() and (not self.path.is_dir() or any(self.path.glob("[!.]*"))):
            raise MsccError(f"{self.path} exists and is not a run. Choose another output.")
        self.extensions = len(asked.extended_from)
        return asked

    def locked(self) -> AbstractContextManager[object]:
        """Keep other trainings out of the folder."""
        busy = MsccError(f"{self.path}: another process is training this run. Wait for it.")
        return locked(self.path / _LOCK, busy)

    @contextmanager
    def claimed(self, asked: Description) -> Iterator[None]:
        """Lock the folder, and describe the run in it if it is new or has become longer."""
        with self.locked():
            description, path = self.check(asked), self.path / SETTINGS
            if not path.exists() or read_description(path) != description:
                save_whole(path, msgspec.json.format(msgspec.json.encode(description)))
            yield

    def resume(self, module: nn.Module, optimiser: torch.optim.Optimizer) -> State | None:
        """Load the checkpoint, if there is one, and give its state."""
        if not (self.path / CHECKPOINT).exists():
            return None
        tensors, state = read_tensors(self.path / CHECKPOINT, State)
        if len(state.log) > 1 and not (self.path / BEST).exists():
            raise MsccError(
                f"{self.path} has lost its {BEST}. Put it back, or choose another output."
            )
        moments: dict[int, dict[str, torch.Tensor]] = {}
        weights = {}
        for key, tensor in tensors.items():
            owner, name = key.split("/", 1)
            if owner == "module":
                weights[name] = tensor
            else:
                moments.setdefault(int(owner), {})[name] = tensor
        if not weights:  # Some finished runs have kept only their weights.
            last = self.path / LAST
            weights = read_tensors(last if last.exists() else self.path / BEST, Card)[0]
        load_state(module, weights, self.path / CHECKPOINT, "the method as it is now")
        optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
        return state

    def save_best(self, module: nn.Module, card: Card) -> None:
        """Save the best weights so far."""
        save_tensors(self.path / BEST, module.state_dict(), replace(card, unfinished=True))

    def save(
        self, module: nn.Module, optimiser: torch.optim.Optimizer, state: State, card: Card
    ) -> None:
        """Save the last weights, the log and its plot, and then the checkpoint that covers them."""
        if state.finished:
            save_tensors(self.path / BEST, read_tensors(self.path / BEST, Card)[0], card)
        last = replace(card, unfinished=not state.finished)
        save_tensors(self.path / LAST, module.state_dict(), last)
        self.write_log(state.log)
        if len(state.log) != self._plotted:
            self._plotted = len(state.log)
            save_whole(self.path / "loss.png", _plot(state.log, card.method))
        tensors = {f"module/{name}": tensor for name, tensor in module.state_dict().items()}
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"{index}/{name}": tensor for name, tensor in moments.items()}
        save_tensors(self.path / CHECKPOINT, tensors, state)

    def write_log(self, log: list[Record]) -> None:
        """Write `metrics.csv`."""
        text = io.StringIO()
        csv.writer(text).writerows([Record.__struct_fields__, *map(msgspec.structs.astuple, log)])
        save_whole(self.path / "metrics.csv", text.getvalue())


def _plot(log: list[Record], method: str) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for column, label in (("train_loss", "training"), ("val_loss", "validation")):
        if points := [(r.step, loss) for r in log if (loss := getattr(r, column)) is not None]:
            axes.plot(*zip(*points, strict=True), ".-", label=label)
            axes.legend()
    axes.set(xlabel="step", ylabel="loss", ylim=(0, None))
    axes.set_title(method, parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()
