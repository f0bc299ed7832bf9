"""The training loop, with cosine annealing of the learning rate and early stopping.

A run can be stopped and resumed after any step. Under `torchrun`, every process runs this loop,
and all must take the same decisions. They therefore share their losses, the clock of rank 0 and
any signal to stop.
"""

import math
import time

import torch
from msgspec.structs import replace

from mscc_data import MsccError
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.runtime.progress import log, progress
from mscc_data.runtime.text import format_count
from mscc_models.data.dataset import Batch
from mscc_models.methods.objective import Objective
from mscc_models.training.accumulation import GradientAccumulator
from mscc_models.training.batches import RunBatches
from mscc_models.training.interruption import DeferredSignals
from mscc_models.training.process_group import ProcessGroup
from mscc_models.training.run_folder import LogRow, RunFolder, TrainingState
from mscc_models.weights import Card

_FINAL_LEARNING_RATE = 1e-6
# A schedule that changes at every step has a high learning rate, so it warms up first. The factor
# on the rate starts at `_WARM_UP_START`, and grows by 1 over this share of the run, up to 1.
_WARM_UP_START = 0.1
_WARM_UP_SHARE = 0.03
_MAX_VALIDATION_SHARE = 0.1  # Of the time of a run that has a time limit.
_UNLIMITED_EPOCHS = 2**40  # For a run that has only a time limit.
_SECONDS_BETWEEN_MESSAGES = 5.0
_FEW_STEPS = 500  # After fewer steps, every built-in method still improves quickly.


class Trainer:
    """Trains one run, in one of the run's processes.

    The constructor resumes from the folder's checkpoint. For a new run, it lets the objective
    initialise the model instead.

    Parameters
    ----------
    objective
        Holds the model and the run's settings, and computes the loss.
    batches
        The source of the training and validation batches.
    card
        The metadata to save with the weights.
    folder
        The run's files. `folder.check` must have been called.
    group
        The processes that train together.
    """

    def __init__(
        self,
        objective: Objective,
        batches: RunBatches,
        card: Card,
        folder: RunFolder,
        group: ProcessGroup,
    ) -> None:
        self.objective = objective
        self.settings = objective.settings
        self.batches = batches
        self.card = card
        self.folder = folder
        self.group = group
        objective.to(group.device)
        self.parameters = [p for p in objective.parameters() if p.requires_grad]
        self.optimiser = objective.optimiser(self.parameters)
        self.state = folder.resume(objective.module, self.optimiser) or TrainingState()
        if self.state.extensions < folder.extensions:
            self._reopen_extended_run()
        if not self.state.log:
            self._initialise_model()
        self._accumulator = GradientAccumulator(objective, group)
        self._signals = DeferredSignals()
        # A resumed run's clock goes on from the time that the run has already taken.
        self._clock_origin = time.monotonic() - self.state.seconds
        self._last_checkpoint_seconds = self.state.seconds
        self._last_message_seconds = self.state.seconds
        # False while the weights and the state are being changed, and so must not be saved.
        self._is_consistent = True

    def run(self, checkpoint_seconds: float) -> TrainingState:
        """Train until the epochs, the patience or the time run out, and return the final state."""
        if self.state.finished:
            log.info("The run %s has finished already.", self.folder.path)
            self._warn_of_few_steps()
            return self.state
        with self._signals:
            try:
                self._train(checkpoint_seconds)
            except BaseException as error:
                # Ctrl-C also ends a loader's workers, which shows as an error of the loader.
                is_interrupted = isinstance(error, KeyboardInterrupt) or self._signals.received
                if is_interrupted and self._is_consistent and self.state.step > 0:
                    self._save_checkpoint()
                raise
            self._save_checkpoint()
        self._warn_of_few_steps()
        return self.state

    def _few_steps(self) -> int:
        """Return the number of steps if the time limit has ended the run after few, or else 0."""
        steps = self.state.step
        ran_out_of_time = self._fraction_done() >= 1 and steps < self._total_steps
        return steps if ran_out_of_time and steps < _FEW_STEPS else 0

    def _warn_of_few_steps(self) -> None:
        """Warn if the time limit has ended the run before the model could learn much."""
        if steps := self._few_steps():
            log.warning(
                "%s got only %s in its %g minutes, so the model is probably poor. Repeat the "
                "command with a larger --minutes to train on. Other busy programs slow training.",
                self.folder.path,
                format_count(steps, "step"),
                self.settings.minutes,
            )

    def _reopen_extended_run(self) -> None:
        """Let a run that has been given more epochs or minutes go on, with fresh patience."""
        self.state.extensions = self.folder.extensions
        self.state.stale_epochs = 0
        if self._fraction_done() < 1:
            self.state.finished = False

    def _initialise_model(self) -> None:
        """Let the objective fit the model to some training batches before the first step."""
        self.objective.cpu()  # A least-squares fit needs float64, which MPS lacks.
        if self.settings.init:
            self.objective.adapt(self.batches.for_initialisation())
        else:
            self.objective.start(self.batches.for_initialisation())
        self.objective.to(self.group.device)

    def _train(self, checkpoint_seconds: float) -> None:
        """Run the remaining epochs, and save a checkpoint every `checkpoint_seconds`."""
        state = self.state
        if state.log:
            log.info("Resuming at epoch %d, step %d.", state.epoch + 1, state.step)
        else:
            self._end_epoch()  # Logs the untrained model as epoch 0.
        if self.settings.minutes:
            bar_length = round(60 * self.settings.minutes)
            unit = "s"
        else:
            bar_length = self._total_steps
            unit = "steps"
        bar_position = round(self._fraction_done() * bar_length)
        label = f"Training {self.settings.method}"
        with progress(label, bar_length - bar_position, unit) as advance_bar:
            while not state.finished:
                for batch in self.batches.for_training(state.epoch, state.batch):
                    self._step(batch)
                    new_position = round(min(1, self._fraction_done()) * bar_length)
                    advance_bar(new_position - bar_position)
                    bar_position = new_position
                    if self._fraction_done() >= 1:
                        break
                    if state.seconds - self._last_checkpoint_seconds >= checkpoint_seconds:
                        self._save_checkpoint()
                        self._share_clock_and_signals()
                        self._last_checkpoint_seconds = state.seconds
                self._end_epoch()

    @property
    def _total_steps(self) -> int:
        return (self.settings.epochs or _UNLIMITED_EPOCHS) * self.batches.batches_per_epoch

    def _fraction_done(self) -> float:
        """Return the share of the steps or of the time limit that is used, whichever is more."""
        by_steps = self.state.step / self._total_steps
        if not self.settings.minutes:
            return by_steps
        by_time = self.state.seconds / (60 * self.settings.minutes)
        return max(by_time, by_steps)

    def _learning_rate(self) -> float:
        """Return the learning rate of the next step, which falls along half a cosine wave."""
        settings = self.settings
        if settings.minutes or self.objective.model.method.anneals_by_step:
            fraction = min(1, self._fraction_done())
            warm_up = min(1, _WARM_UP_START + fraction / _WARM_UP_SHARE)
        else:
            # The paper's schedule changes the rate once an epoch, and has no warm-up.
            fraction = self.state.epoch / (settings.epochs or 1)
            warm_up = 1.0
        span = settings.learning_rate - _FINAL_LEARNING_RATE
        above_final = span * (1 + math.cos(math.pi * fraction)) / 2
        return warm_up * (_FINAL_LEARNING_RATE + above_final)

    def _step(self, batch: Batch) -> None:
        """Take one optimiser step, unless the loss or the gradient is not finite."""
        state = self.state
        # Dropout and noise follow from the step, so no generator's state has to be saved.
        step_seed = hash_to_integer(self.settings.seed, state.step, self.group.rank)
        _seed_generators(self.group.device, step_seed)
        self.optimiser.param_groups[0]["lr"] = self._learning_rate()
        self.optimiser.zero_grad()
        loss = self._accumulator.backward(batch)
        gradients = [p.grad for p in self.parameters if p.grad is not None]
        gradient_norm = torch.nn.utils.get_total_norm(gradients)
        (group_loss,) = self.group.all_reduce_sum(loss.item())
        if not math.isfinite(group_loss):
            raise self._divergence_error("loss", batch)
        if not gradient_norm.isfinite():
            raise self._divergence_error("gradient", batch)
        self._is_consistent = False
        self.optimiser.step()
        state.batch += 1
        state.step += 1
        state.loss_sum += group_loss / self.group.size
        state.loss_count += 1
        self._is_consistent = True
        self._share_clock_and_signals()

    def _divergence_error(self, quantity: str, batch: Batch | None) -> MsccError:
        """Build the error for a quantity that is not finite. `batch` is None in validation."""
        if all(parameter.isfinite().all() for parameter in self.parameters):
            cause = "the method overflows or divides by zero"
        else:
            cause = "the weights have diverged"
        where = f"on {self.batches.describe_samples(batch)}" if batch else "in validation"
        return MsccError(
            f"{self.folder.path}: the {quantity} is not finite at step {self.state.step + 1}, "
            f"{where}: {cause}. The weights that were saved earlier are kept. Train a new run "
            "with a lower --learning-rate, or check how the method handles black pixels."
        )

    def _share_clock_and_signals(self) -> None:
        """Set the run's time from the clock of rank 0, and stop if any process got a signal."""
        # The other ranks add 0, so the sum is the time of rank 0.
        seconds = time.monotonic() - self._clock_origin if self.group.is_rank_zero else 0.0
        self.state.seconds, signal_sum = self.group.all_reduce_sum(seconds, self._signals.received)
        if signal_sum:
            raise KeyboardInterrupt

    def _end_epoch(self) -> None:
        """End an epoch. Validate and log it, unless validation has had its share of the time."""
        state = self.state
        has_trained = state.step > 0
        is_last = has_trained and self._fraction_done() >= 1
        validation_budget = _MAX_VALIDATION_SHARE * state.seconds
        is_over_budget = self.settings.minutes and state.validation_seconds > validation_budget
        is_logged = is_last or not is_over_budget
        val_loss = self._validate() if is_logged and self.batches.val_set else None
        self._is_consistent = False
        if has_trained:
            state.epoch += 1
        state.batch = 0
        state.finished = is_last
        if is_logged:
            if has_trained:  # Untrained weights are never the result.
                self._update_best(val_loss)
            self._log_epoch(val_loss)
        self._is_consistent = True

    def _update_best(self, val_loss: float | None) -> None:
        """Save the weights if they are the best so far, or else stop once patience runs out."""
        state = self.state
        is_best = (
            self.objective.keeps_last
            or val_loss is None
            or state.best_loss is None
            or val_loss < state.best_loss
        )
        if is_best:
            state.best_loss = val_loss
            state.stale_epochs = 0
            if self.group.is_rank_zero:
                self.folder.save_best(self.objective.module, self.card)
        else:
            state.stale_epochs += 1
            if self.settings.patience > 0 and state.stale_epochs >= self.settings.patience:
                state.finished = True

    def _log_epoch(self, val_loss: float | None) -> None:
        """Add a row to `metrics.csv`, and tell the user the losses every few seconds."""
        state = self.state
        train_loss = state.loss_sum / state.loss_count if state.loss_count else None
        rate = self.optimiser.param_groups[0]["lr"]
        seconds = round(state.seconds, 2)
        state.log.append(LogRow(state.epoch, state.step, seconds, rate, train_loss, val_loss))
        state.loss_sum = 0.0
        state.loss_count = 0
        if self.group.is_rank_zero:
            self.folder.write_log(state.log)
        seconds_since_message = state.seconds - self._last_message_seconds
        is_message_due = state.finished or seconds_since_message >= _SECONDS_BETWEEN_MESSAGES
        if train_loss is not None and is_message_due:
            self._last_message_seconds = state.seconds
            validation = "" if val_loss is None else f", validation loss {val_loss:.4g}"
            log.info("Epoch %d: loss %.4g%s", state.epoch, train_loss, validation)

    @torch.no_grad()
    def _validate(self) -> float:
        """Return the mean loss of the validation samples, over all processes."""
        seconds_before = self.state.seconds
        loss_sum = 0.0
        sample_count = 0
        self.objective.eval()
        for batch in self.batches.for_validation():
            batch_size = len(batch["index"])
            loss_sum += self.objective(batch).item() * batch_size
            sample_count += batch_size
            if self._signals.received:
                break  # `_share_clock_and_signals` stops the run before the partial sum is used.
        self.objective.train()
        group_loss_sum, group_sample_count = self.group.all_reduce_sum(loss_sum, sample_count)
        self._share_clock_and_signals()
        if not math.isfinite(group_loss_sum):
            raise self._divergence_error("loss", None)
        self.state.validation_seconds += self.state.seconds - seconds_before
        return group_loss_sum / group_sample_count

    def _save_checkpoint(self) -> None:
        if self.group.is_rank_zero:
            card = replace(self.card, few_steps=self._few_steps())
            self.folder.save(self.objective.module, self.optimiser, self.state, card)


def _seed_generators(device: torch.device, number: int) -> None:
    """Seed the random generators of the CPU and of a device, faster than `torch.manual_seed`."""
    seed = number % 2**63  # torch takes a 64-bit seed.
    torch.default_generator.manual_seed(seed)
    if device.type != "cpu":
        torch.get_device_module(device).manual_seed(seed)
