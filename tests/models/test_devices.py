"""Other devices and systems, as far as a Linux machine without a GPU can show."""

import os
import subprocess
import sys

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.data import default_collate

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_models import devices
from mscc_models.data.sampler import Loader
from mscc_models.loading import load_model
from mscc_models.methods.method import resolve
from mscc_models.methods.registry import METHODS
from mscc_models.methods.settings import Settings
from mscc_models.protocols import RELEASED, STANDARD
from mscc_models.training import accumulation
from mscc_models.training.process_group import ProcessGroup
from tests.models.conftest import CAMERA


class MisplacedTensors(TorchDispatchMode):
    """Lists the steps that make a tensor on the CPU, or one of float64, which MPS lacks."""

    def __init__(self):
        super().__init__()
        self.steps = []

    def __torch_dispatch__(self, step, types, arguments=(), options=None):
        result = step(*arguments, **options or {})
        for tensor in filter(torch.is_tensor, tree_leaves(result)):
            is_array_on_cpu = tensor.is_cpu and tensor.ndim > 0
            is_float64_on_device = tensor.is_meta and tensor.dtype == torch.double
            if is_array_on_cpu or is_float64_on_device:
                self.steps.append(str(step))
        return result


def objective_and_batch(store, name, count=3):
    model = load_model(name, None)
    if "illuminants" in model.method.accepted(illuminants=0):
        model = type(model)(name, model.method, model.method.build(ms_channels=15, illuminants=6))
    objective_class = resolve(model.method.objective or mscc_models.Objective)
    settings = Settings(method=name, camera=CAMERA)
    objective = objective_class(model, mscc_data.open(store), settings).train()
    dataset = mscc_models.StoreDataset(store, CAMERA, arrays=("rgb", "ms", "xyz", "rgb_neutral"))
    return objective, default_collate([dataset[7 * n] for n in range(count)])


@pytest.mark.parametrize(
    "name", [name for name in METHODS if name not in ("true-illuminant", "as-shot")]
)
def test_a_method_makes_no_tensor_off_its_device(tiny_store, name):
    objective, batch = objective_and_batch(tiny_store, name)
    objective.to("meta")
    batch = {key: tensor.to("meta") for key, tensor in batch.items()}
    with MisplacedTensors() as misplaced:
        loss = objective(batch)
        if loss.requires_grad:
            loss.backward()
        output = objective.eval().model(batch)
        objective.model.explain(batch["rgb"], batch["ms"])
        for protocol in (STANDARD, RELEASED) if output.ndim == 4 else ():
            protocol.scores(output, batch["xyz"], batch["valid"])
    assert (output.device.type, misplaced.steps) == ("meta", [])


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_each_rank_takes_its_own_gpu_first_and_its_share_of_the_cores(tiny_store, monkeypatch):
    calls = []
    dataset = mscc_models.StoreDataset(tiny_store, CAMERA)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch, "zeros", lambda *_, device: calls.append(device) or torch.ones(1))
    assert devices.choose_device(None).type == "mps"
    for name, value in {"is_available": True, "device_count": 4}.items():
        monkeypatch.setattr(torch.cuda, name, lambda value=value: value)
    monkeypatch.setattr(torch.cuda, "set_device", lambda device: calls.append(f"set {device}"))
    for name, value in {"WORLD_SIZE": "8", "LOCAL_WORLD_SIZE": "4", "LOCAL_RANK": "2"}.items():
        monkeypatch.setenv(name, value)
    devices.choose_device(None)
    assert list(map(str, calls[1:])) == ["set cuda:2", "cuda:2"]
    monkeypatch.setattr(devices.psutil.Process, "cpu_affinity", lambda self: range(12))
    assert Loader(dataset, None, torch.device("mps"))._loader.num_workers == 2
    monkeypatch.setenv("LOCAL_RANK", "4")
    with pytest.raises(MsccError, match="--nproc-per-node 4"):
        devices.choose_device(None)


def test_a_script_without_a_main_guard_works_or_stops(tiny_store, tmp_path):
    (tmp_path / "script.py").write_text(f"""
import mscc_models, pathlib, torch
data = mscc_models.StoreDataset({str(tiny_store)!r}, {CAMERA!r})
if not pathlib.Path("scores").exists():
    print("started", flush=True)
    mscc_models.evaluate(data.store.location, "grey-world", "scores", workers=1)
    print("scored", flush=True)
data.scenes = tuple(data.scenes) + tuple(f"scene {{n}}" for n in range(20_000))
next(iter(torch.utils.data.DataLoader(data, num_workers=1, multiprocessing_context="spawn")))
""")
    options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 600}
    result = subprocess.run([sys.executable, "script.py"], **options)
    assert result.stdout.split() == ["started", "scored"]
    assert "if __name__ == '__main__'" in result.stderr
    assert result.returncode


def test_a_batch_in_parts_has_the_gradient_of_the_whole(tiny_store, monkeypatch, caplog):
    objective, batch = objective_and_batch(tiny_store, "lpienet-small", count=5)
    batch["valid"][1, :20] = False
    sample_bytes = accumulation.saved_bytes_per_sample(objective, batch)
    whole_loss = objective(batch)
    whole_loss.backward()
    expected = [parameter.grad.clone() for parameter in objective.parameters()]
    objective.zero_grad()
    monkeypatch.setattr(accumulation, "_SMALL_BATCH_VALUES", 0)
    monkeypatch.setattr(accumulation, "memory_per_process", lambda device: 4 * sample_bytes)
    with caplog.at_level("INFO", "mscc"):
        loss = accumulation.GradientAccumulator(
            objective, ProcessGroup(torch.device("cpu"))
        ).backward(batch)
    assert "for a batch of 5. To save memory, training takes 2 samples at a time" in caplog.text
    torch.testing.assert_close(loss, whole_loss)
    torch.testing.assert_close(
        [p.grad for p in objective.parameters()], expected, rtol=1e-3, atol=1e-4
    )
    monkeypatch.setattr(accumulation, "memory_per_process", lambda device: sample_bytes // 2)
    with pytest.raises(MsccError, match=r"for one sample.*--crop"):
        accumulation.GradientAccumulator(objective, ProcessGroup(torch.device("cpu"))).backward(
            batch
        )


def test_a_batch_with_shared_statistics_stays_whole(tiny_store, monkeypatch, caplog):
    objective, batch = objective_and_batch(tiny_store, "qu-finetuned", count=2)
    monkeypatch.setattr(accumulation, "_SMALL_BATCH_VALUES", 0)
    monkeypatch.setattr(accumulation, "memory_per_process", lambda device: 10**6)
    accumulation.GradientAccumulator(objective, ProcessGroup(torch.device("cpu"))).backward(batch)
    assert "Lower --batch-size" in caplog.text
    assert objective.module.down[1][1].num_batches_tracked == 1


@pytest.mark.skipif(sys.platform != "linux", reason="Only GNU OpenMP prints its spin count.")
@pytest.mark.parametrize(
    ("own_setting", "spin_count"), [({}, "1000"), ({"OMP_WAIT_POLICY": "ACTIVE"}, "30000000000")]
)
def test_waiting_threads_sleep_unless_the_user_has_chosen(own_setting, spin_count):
    inherited = {key: value for key, value in os.environ.items() if "OMP_" not in key}
    environment = inherited | own_setting | {"OMP_DISPLAY_ENV": "VERBOSE"}
    line = [sys.executable, "-c", "import mscc_models, torch"]
    printed = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
    assert f"GOMP_SPINCOUNT = '{spin_count}'" in printed.stderr
