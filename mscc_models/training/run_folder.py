"""A run's files: its settings, log, plot, weights, and the checkpoint that it resumes from."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
import torch
from torch import nn

from mscc_data import MsccError
from mscc_data.runtime.saving import locked, save_whole
from mscc_models.methods.settings import Settings
from mscc_models.weights import LAST, RUN_FORMAT_VERSION, Card, read_tensors, save_tensors

_SETTINGS, _CHECKPOINT, _LOCK = "settings.json", "checkpoint.safetensors", ".lock"


class Identity(msgspec.Struct, frozen=True):
    """The data that a run learns from. Other cameras and test scenes are no part of it."""

    store: str
    digest: str | None
    recipe: str
    checksum: str
    train: tuple[str, ...]
    val: tuple[str, ...]


class Description(msgspec.Struct, frozen=True):
    """The content of `settings.json`."""

    settings: Settings
    data: Identity
    version: int = RUN_FORMAT_VERSION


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
    log: list[Record] = []


class RunFolder:
    """Reads and writes one run."""

    def __init__(self, path: Path) -> None:
        self.path, self._plotted = path, 0

    def check(self, description: Description) -> None:
        """Refuse a folder that holds anything but this very run."""
        if not (self.path / _SETTINGS).exists():
            if self.path.exists() and (not self.path.is_dir() or any(self.path.glob("[!.]*"))):
                raise MsccError(f"{self.path} exists and is not a run. Choose another output.")
            return
        try:
            earlier = msgspec.json.decode((self.path / _SETTINGS).read_bytes(), type=Description)
        except msgspec.MsgspecError as error:
            raise MsccError(
                f"{self.path / _SETTINGS} is damaged, or of a newer mscc: {error}. "
                "Choose another output."
            ) from error
        old, new = (msgspec.structs.asdict(d.settings) for d in (earlier, description))
        found = [f"{key} = {old[key]}, not {new[key]}" for key in old if old[key] != new[key]]
        if not found and earlier.data.checksum != description.data.checksum:
            found = [f"it learns from other scenes or pixels, those of {earlier.data.store}"]
        if found:
            raise MsccError(
                f"{self.path} exists with other settings: {'; '.join(found)}. Repeat its settings "
                "to resume it, or choose another output."
            )

    @contextmanager
    def claimed(self, description: Description) -> Iterator[None]:
        """Keep other trainings out of the folder, and describe the run in it."""
        busy = MsccError(f"{self.path}: another process is training this run. Wait for it.")
        with locked(self.path / _LOCK, busy):
            self.check(description)
            save_whole(self.path / _SETTINGS, msgspec.json.format(msgspec.json.encode(description)))
            yield

    def resume(self, module: nn.Module, optimiser: torch.optim.Optimizer) -> State | None:
        """Load the checkpoint, if there is one, and give its state."""
        if not (self.path / _CHECKPOINT).exists():
            return None
        tensors, state = read_tensors(self.path / _CHECKPOINT, State)
        moments: dict[int, dict[str, torch.Tensor]] = {}
        weights = {}
        for key, tensor in tensors.items():
            owner, name = key.split("/", 1)
            if owner == "module":
                weights[name] = tensor
            else:
                moments.setdefault(int(owner), {})[name] = tensor
        if not state.finished:
            module.load_state_dict(weights)
            optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
        return state

    def save(
        self, module: nn.Module, optimiser: torch.optim.Optimizer, state: State, card: Card
    ) -> None:
        """Save the last weights, the log and its plot, and then the checkpoint that covers them."""
        save_tensors(self.path / LAST, module.state_dict(), card)
        self.write_log(state.log)
        if len(state.log) != self._plotted:
            self._plotted = len(state.log)
            save_whole(self.path / "loss.png", _plot(state.log, card.method))
        tensors = {f"module/{name}": tensor for name, tensor in module.state_dict().items()}
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"{index}/{name}": tensor for name, tensor in moments.items()}
        save_tensors(self.path / _CHECKPOINT, {} if state.finished else tensors, state)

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
        points = [(r.step, loss) for r in log if (loss := getattr(r, column)) is not None]
        axes.plot([step for step, _ in points], [loss for _, loss in points], ".-", label=label)
    axes.set(xlabel="step", ylabel="loss", ylim=(0, None))
    axes.set_title(method, parse_math=False)
    axes.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()
