"""Cosine annealing and early stopping, resumable at any step."""

import math
import time

import torch

from mscc_data import MsccError
from mscc_data.numerics.seeding import keyed_number
from mscc_data.runtime.progress import log, progress
from mscc_models.data.dataset import Batch
from mscc_models.methods.objective import Objective
from mscc_models.training.accumulation import Accumulator
from mscc_models.training.feed import Feed
from mscc_models.training.interruption import Interruption
from mscc_models.training.process_group import ProcessGroup
from mscc_models.training.run_folder import LogRow, RunFolder, TrainingState
from mscc_models.weights import Card

_LAST_RATE = 1e-6
_WARM_UP = 0.03  # Of a run with a time limit, whose rate is high.
_VALIDATION_SHARE = 0.1  # Of such a run's time, at most.
_SECONDS_BETWEEN_LINES = 5.0


class Trainer:
    """One run, in one of its processes."""

    def __init__(
        self, objective: Objective, feed: Feed, card: Card, folder: RunFolder, group: ProcessGroup
    ) -> None:
        self.objective, self.feed, self.settings = objective, feed, objective.settings
        self.card, self.folder, self.group = card, folder, group
        objective.to(group.device)
        self.parameters = [p for p in objective.parameters() if p.requires_grad]
        self.optimiser = objective.optimiser(self.parameters)
        self.state = folder.resume(objective.module, self.optimiser) or TrainingState()
        if self.state.extensions < folder.extensions:
            self.state.extensions, self.state.stale_epochs = folder.extensions, 0
            self.state.finished &= self._progress() >= 1
        if not self.state.log:
            objective.cpu()  # A start in closed form wants float64, which MPS lacks.
            (objective.adapt if self.settings.init else objective.start)(feed.glimpse())
            objective.to(group.device)
        self._accumulator = Accumulator(objective, group)
        self._started = time.monotonic() - self.state.seconds
        self._saved = self._logged = self.state.seconds
        self._interruption, self._is_whole = Interruption(), True

    def run(self, checkpoint_seconds: float) -> TrainingState:
        """Train until the epochs, the patience or the time run out."""
        if self.state.finished:
            log.info("%s has finished already.", self.folder.path)
            return self.state
        with self._interruption:
            try:
                self._train(checkpoint_seconds)
            except BaseException as error:
                # Ctrl-C also ends a loader's workers, which shows as an error of the loader.
                is_stop = isinstance(error, KeyboardInterrupt) or self._interruption.signal
                if is_stop and self._is_whole and self.state.step:
                    self._save()
                raise
            self._save()
        return self.state

    def _train(self, checkpoint_seconds: float) -> None:
        state, settings = self.state, self.settings
        if state.log:
            log.info("Resuming at epoch %d, step %d.", state.epoch + 1, state.step)
        else:
            self._review()
        total = round(60 * settings.minutes) if settings.minutes else self._last_step
        unit = "s" if settings.minutes else "steps"
        done = round(self._progress() * total)
        with progress(f"Training {settings.method}", total - done, unit) as advance:
            while not state.finished:
                for batch in self.feed.training(state.epoch, state.batch):
                    self._step(batch)
                    advance((now := round(min(1, self._progress()) * total)) - done)
                    done = now
                    if self._progress() >= 1:
                        break
                    if state.seconds - self._saved >= checkpoint_seconds:
                        self._save()
                        self._confer()
                        self._saved = state.seconds
                self._review()

    @property
    def _last_step(self) -> int:
        return (self.settings.epochs or 2**40) * self.feed.batches_in_an_epoch

    def _progress(self) -> float:
        by_time = self.state.seconds / (60 * self.settings.minutes) if self.settings.minutes else 0
        return max(by_time, self.state.step / self._last_step)

    def _learning_rate(self) -> float:
        settings, warmth = self.settings, 1.0
        if settings.minutes or self.objective.model.method.anneals_by_step:
            done = min(1, self._progress())
            warmth = min(1, 0.1 + done / _WARM_UP)
        else:
            done = self.state.epoch / (settings.epochs or 1)  # The paper's, which steps by epochs.
        falling = (settings.learning_rate - _LAST_RATE) * (1 + math.cos(math.pi * done)) / 2
        return warmth * (_LAST_RATE + falling)

    def _step(self, batch: Batch) -> None:
        state = self.state
        # Dropout and noise follow from the step, so no generator's state has to be saved.
        seed_device(
            self.group.device, keyed_number(self.settings.seed, state.step, self.group.rank)
        )
        self.optimiser.param_groups[0]["lr"] = self._learning_rate()
        self.optimiser.zero_grad()
        loss = self._accumulator.backward(batch)
        gradients = [p.grad for p in self.parameters if p.grad is not None]
        gradient = torch.nn.utils.get_total_norm(gradients)
        (summed,) = self.group.all_reduce_sum(loss.item())
        if not (math.isfinite(summed) and gradient.isfinite()):
            raise self._diverged("gradient" if math.isfinite(summed) else "loss", batch)
        self._is_whole = False
        self.optimiser.step()
        state.batch, state.step = state.batch + 1, state.step + 1
        state.loss_sum += summed / self.group.size
        state.loss_count += 1
        self._is_whole = True
        self._confer()

    def _diverged(self, what: str, batch: Batch | None) -> MsccError:
        cause = "the method overflows or divides by zero"
        if not all(parameter.isfinite().all() for parameter in self.parameters):
            cause = "the weights have diverged"
        where = f"on {self.feed.describe(batch)}" if batch else "in validation"
        return MsccError(
            f"{self.folder.path}: the {what} is not finite at step {self.state.step + 1}, {where}: "
            f"{cause}. The weights saved before are kept. Train a new run with a lower "
            "--learning-rate, or check the method on black pixels."
        )

    def _confer(self) -> None:
        """Take the leader's clock, and stop if any process was told to: all must decide alike."""
        seconds = (time.monotonic() - self._started) * self.group.is_rank_zero
        self.state.seconds, is_told = self.group.all_reduce_sum(seconds, self._interruption.signal)
        if is_told:
            raise KeyboardInterrupt

    def _review(self) -> None:
        """End an epoch, with a validation if there is time for one."""
        state, settings = self.state, self.settings
        is_last = state.step > 0 and self._progress() >= 1
        spent = settings.minutes and state.validation_seconds > _VALIDATION_SHARE * state.seconds
        is_due = is_last or not spent
        loss = self._validate() if is_due and self.feed.val else None
        self._is_whole = False
        state.epoch, state.batch, state.finished = state.epoch + (state.step > 0), 0, is_last
        if is_due:
            self._record(loss)
        self._is_whole = True

    def _record(self, loss: float | None) -> None:
        """Keep the weights if they are the best, and decide whether to go on."""
        state, settings = self.state, self.settings
        if state.step:  # Untrained weights are never the result.
            is_best = loss is None or state.best_loss is None or loss < state.best_loss
            is_best |= self.objective.keeps_last
            state.stale_epochs = 0 if is_best else state.stale_epochs + 1
            state.finished |= 0 < settings.patience <= state.stale_epochs
            if is_best:
                state.best_loss = loss
            if is_best and self.group.is_rank_zero:
                self.folder.save_best(self.objective.module, self.card)
        mean = state.loss_sum / state.loss_count if state.loss_count else None
        rate = self.optimiser.param_groups[0]["lr"]
        state.log.append(LogRow(state.epoch, state.step, round(state.seconds, 2), rate, mean, loss))
        state.loss_sum, state.loss_count = 0.0, 0
        if self.group.is_rank_zero:
            self.folder.write_log(state.log)
        is_due = state.finished or state.seconds - self._logged >= _SECONDS_BETWEEN_LINES
        if mean is not None and is_due:
            self._logged = state.seconds
            validation = "" if loss is None else f", validation {loss:.4g}"
            log.info("Epoch %d: loss %.4g%s", state.epoch, mean, validation)

    @torch.no_grad()
    def _validate(self) -> float:
        before, total, count = self.state.seconds, 0.0, 0
        self.objective.eval()
        for batch in self.feed.validation():
            total += self.objective(batch).item() * len(batch["index"])
            count += len(batch["index"])
            if self._interruption.signal:
                break
        self.objective.train()
        total, samples = self.group.all_reduce_sum(total, count)
        self._confer()
        if not math.isfinite(total):
            raise self._diverged("loss", None)
        self.state.validation_seconds += self.state.seconds - before
        return total / samples

    def _save(self) -> None:
        if self.group.is_rank_zero:
            self.folder.save(self.objective.module, self.optimiser, self.state, self.card)


def seed_device(device: torch.device, number: int) -> None:
    """Seed the generators of the CPU and of this device; `torch.manual_seed` is slow for a step."""
    torch.default_generator.manual_seed(number % 2**63)
    if device.type != "cpu":
        torch.get_device_module(device).manual_seed(number % 2**63)
