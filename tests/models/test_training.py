"""Training: what it learns, what it saves, and how it stops and resumes."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from safetensors.torch import load_file

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_models.cli.train import main
from mscc_models.loading import load_model
from mscc_models.methods import qu
from mscc_models.methods.ms_matrix.objective import MatrixObjective
from mscc_models.methods.registry import METHODS
from mscc_models.methods.settings import Settings
from mscc_models.training.run_folder import TrainingState
from mscc_models.weights import read_tensors
from tests.commands import Process, command_line, refusal, run
from tests.cubes import snapshot
from tests.models.conftest import CAMERA, short_epochs
from tests.servers import free_port

ROOT = Path(__file__).parents[2]
OWN = "tests.models.own_methods:"
TORCHRUN = "import sys, torch.distributed.run as run; run.main(sys.argv[3:])"
# The epochs and the learning rate of each family of networks. Each is long and gentle enough to
# halve the loss from nearly any seed.
SCHEDULES = {
    "qu": (24, 1e-2),
    "fc4": (40, 4e-5),
    "convmean": (60, 5e-3),
    "cmkan": (20, 5e-3),
    "lpienet": (60, 1e-3),
    "lpienet-small": (90, 2e-3),
}
# The methods that draw their own samples have tests of their own.
NETWORKS = [
    name
    for name, method in METHODS.items()
    if method.objective and not method.uses_curves and name != "ms-matrix"
]


def read_log(folder):
    with (folder / "metrics.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def four_samples(tiny_scenes, tmp_path_factory):
    """Validation repeats the training scene's reflectances, so it shows what was learned."""
    folder = tmp_path_factory.mktemp("four")
    scene = mscc_data.read_scene(tiny_scenes / "scene-001.h5").cube
    for name, cube in (("train", scene), ("val", scene[:, :, 2:])):
        (folder / f"{name}.txt").write_text(name)
        np.save(folder / f"{name}.npy", cube[:, ::2, :56:2])
    mscc_data.render(folder, folder / "s", builtin=True, cameras=[CAMERA], illuminant_ids=[3, 30])
    mscc_data.split(folder / "s", lists=folder)
    return folder / "s"


@pytest.mark.parametrize("method", NETWORKS)
def test_every_network_clearly_lowers_its_loss(four_samples, tmp_path, monkeypatch, method):
    # QU works at 256x256 whatever it is given, so it is narrowed instead.
    monkeypatch.setattr(qu, "_WIDTHS", (7, *(width // 8 for width in qu._WIDTHS[1:])))
    family = max((name for name in SCHEDULES if name in method), key=len)
    epochs, rate = SCHEDULES[family]
    options = ["--epochs", epochs, "--learning-rate", rate, "--patience", 0, "--batch-size", 32]
    line = [four_samples, "--method", method, "-o", tmp_path, *options]
    result = CliRunner().invoke(main, list(map(str, line)))
    assert result.exit_code == 0, result.output
    losses = [float(row["val_loss"]) for row in read_log(tmp_path)]
    assert min(losses[1:]) < 0.7 * losses[0]
    assert ("ImageNet" in result.stderr) == method.endswith("fc4")


def test_ms_matrix_improves_on_its_least_squares_start(tiny_scenes, tmp_path):
    mscc_data.render(tiny_scenes, tmp_path / "s", builtin=True, cameras=[CAMERA], compact=True)
    store = mscc_data.split(tmp_path / "s")
    settings = Settings(method="ms-matrix", camera=CAMERA, seed=100)

    def loss_on_new_samples(learning_rate, epoch_size):
        """Train, and judge by new draws, since one validation scene is too few to judge by."""
        folder = tmp_path / str(learning_rate)
        options = {"epochs": 1, "batch_size": 32, "learning_rate": learning_rate}
        with short_epochs(epoch_size):
            mscc_models.train(store.location, "ms-matrix", folder, **options)
        objective = MatrixObjective(load_model(None, folder), store, settings).eval()
        training = mscc_models.StoreDataset(store, CAMERA, split="train")
        return objective(objective.samples(training).draw(1024, seed=0)).item()

    assert loss_on_new_samples(8e-3, 2**14) < 0.85 * loss_on_new_samples(1e-9, 2**12)


def test_a_run_holds_its_settings_log_plot_and_weights(cmkan_run, tiny_store):
    description = json.loads((cmkan_run / "settings.json").read_text())
    assert description["data"]["digest"] == mscc_data.open(tiny_store).digest
    assert (description["settings"]["learning_rate"], description["settings"]["batch_size"]) == (
        4e-4,
        8,
    )
    assert [float(row["learning_rate"]) for row in read_log(cmkan_run)[1:]] == pytest.approx(
        [4e-4, 2.005e-4]
    )
    assert (cmkan_run / "loss.png").read_bytes().startswith(b"\x89PNG")
    assert (
        load_file(cmkan_run / "best.safetensors").keys()
        == load_file(cmkan_run / "last.safetensors").keys()
    )


def test_a_finished_run_is_left_alone_and_other_settings_are_refused(cmkan_run, tiny_store):
    before = snapshot(cmkan_run, "*.safetensors")
    assert (
        mscc_models.train(tiny_store, "cmkan-light", cmkan_run, camera=CAMERA, epochs=2)["steps"]
        == 6
    )
    with pytest.raises(MsccError, match="epochs was 2, and is now 1"):
        mscc_models.train(tiny_store, "cmkan-light", cmkan_run, camera=CAMERA, epochs=1)
    assert snapshot(cmkan_run, "*.safetensors") == before


def test_training_stops_when_validation_stops_improving(tiny_store, tmp_path):
    summary = mscc_models.train(
        tiny_store, OWN + "Linear", tmp_path, camera=CAMERA, learning_rate=0.3
    )
    losses = [float(row["val_loss"]) for row in read_log(tmp_path)[1:]]
    assert losses[-6] == min(losses) == summary["best_val_loss"]
    best, last = (
        load_file(tmp_path / f"{name}.safetensors")["matrix.1.bias"] for name in ("best", "last")
    )
    assert not torch.equal(best, last)


@pytest.mark.parametrize("method", ["cmkan-light", "lpienet-small"])
def test_fine_tuning_changes_only_the_spectral_encoder(tiny_store, tmp_path, method):
    options = {"camera": CAMERA, "epochs": 1}
    mscc_models.train(tiny_store, method, tmp_path / "a", **options)
    mscc_models.train(
        tiny_store,
        method,
        tmp_path / "b",
        init=tmp_path / "a",
        spectral_only=True,
        misaligned=True,
        **options,
    )
    before, after = (load_file(tmp_path / name / "best.safetensors") for name in "ab")
    changed = {key for key in before if not torch.equal(before[key], after[key])}
    assert changed
    assert all("spectral_encoder" in key for key in changed)


@pytest.mark.parametrize("method", ["cmkan-light", OWN + "Linear"])
def test_a_killed_run_ends_with_the_weights_of_an_unbroken_one(tiny_store, tmp_path, method):
    options = [
        tiny_store,
        "--method",
        method,
        "--camera",
        CAMERA,
        "--epochs",
        3,
        "--batch-size",
        2,
        "--crop",
        32,
    ]
    checkpoint = tmp_path / "broken" / "checkpoint.safetensors"
    line = ["mscc-train", *options, "-o", checkpoint.parent, "--checkpoint-seconds", 0]
    with Process(*line, cwd=ROOT, pause_at=(15, checkpoint.name)) as process:
        process.await_pause()
    assert 0 < read_tensors(checkpoint, TrainingState)[1].batch < 12
    assert (
        "Resuming at epoch 2"
        in run("mscc-train", *options, "-o", checkpoint.parent, cwd=ROOT).stderr
    )
    run("mscc-train", *options, "-o", tmp_path / "whole", cwd=ROOT)
    for name in ("best.safetensors", "last.safetensors"):
        torch.testing.assert_close(
            *(load_file(tmp_path / run / name) for run in ("broken", "whole")), rtol=0, atol=0
        )


def test_two_processes_train_as_one_does(tiny_store, tmp_path):
    launch = [
        "--nproc-per-node",
        2,
        "--master-addr",
        "127.0.0.1",
        "--master-port",
        free_port(),
        "--no-python",
    ]
    options = [
        tiny_store,
        "--method",
        "convmean",
        "--camera",
        CAMERA,
        "--epochs",
        2,
        "--batch-size",
        10,
        "--json",
    ]
    line = command_line("mscc-train", *options, "-o", tmp_path / "two")
    summary = json.loads(
        run("python", "-c", TORCHRUN, *launch, *line, env={"GLOO_SOCKET_IFNAME": "lo"}).stdout
    )
    alone = mscc_models.train(
        tiny_store, "convmean", tmp_path / "one", camera=CAMERA, epochs=2, batch_size=10
    )
    assert summary["steps"] == alone["steps"] == 6
    assert summary["best_val_loss"] == pytest.approx(alone["best_val_loss"], rel=1e-3)
    torch.testing.assert_close(
        *(load_file(tmp_path / run / "last.safetensors") for run in ("one", "two")),
        rtol=0,
        atol=1e-4,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the threads' names from /proc")
def test_the_process_groups_threads_end_with_the_run(tiny_store, tmp_path):
    """A thread that is still running when Python exits can abort the process."""
    script = tmp_path / "train.py"
    script.write_text(
        "import pathlib, sys, mscc_models\n"
        f"mscc_models.train(sys.argv[1], 'convmean', sys.argv[2], camera='{CAMERA}', epochs=1)\n"
        "for name in pathlib.Path('/proc/self/task').glob('*/comm'):\n"
        "    print(name.read_text())\n"
    )
    launch = ["--nproc-per-node", 2, "--master-addr", "127.0.0.1", "--master-port", free_port()]
    line = [*launch, script, tiny_store, tmp_path / "run"]
    threads = run("python", "-c", TORCHRUN, *line, env={"GLOO_SOCKET_IFNAME": "lo"}).stdout.split()
    assert len(threads) >= 2
    assert not [name for name in threads if "gloo" in name]


def test_a_loss_that_is_not_finite_stops_the_run_with_the_cause(tiny_store, tmp_path):
    message = refusal(
        "mscc-train",
        tiny_store,
        "--method",
        OWN + "Singular",
        "--camera",
        CAMERA,
        "-o",
        tmp_path,
        cwd=ROOT,
    )
    assert "the loss is not finite at step 1, on scene-" in message


def test_a_time_limit_ends_with_annealed_weights_from_a_remote_store(tiny_store, serve, tmp_path):
    url = serve(tiny_store).url
    mscc_models.train(url, "cmkan-light", tmp_path / "run", camera=CAMERA, minutes=0.02, crop=16)
    assert float(read_log(tmp_path / "run")[-1]["learning_rate"]) < 4e-3
    assert mscc_models.load("cmkan-light", tmp_path / "run").modulator.reference_pixels == 48 * 64
    assert (
        mscc_models.evaluate(url, [], tmp_path / "out", weights=tmp_path / "run")["results"][0][
            "camera"
        ]
        == CAMERA
    )


def test_a_users_method_is_given_the_curves_in_training(tiny_store, tmp_path):
    summary = mscc_models.train(tiny_store, OWN + "BALANCED", tmp_path / "run", epochs=1)
    assert summary["camera"] == "any"
    assert load_file(summary["weights"])["gain"] > 0


def test_ms_matrix_trains_on_an_imported_store(tiny_store, tmp_path):
    mscc_data.export_published(tiny_store, tmp_path / "out", cameras=[CAMERA])
    store = tmp_path / "s"
    mscc_data.import_published(tmp_path / "out", store)
    mscc_data.split(store)
    mscc_models.train(store, "ms-matrix", tmp_path / "run", epochs=30)
    summary = mscc_models.evaluate(
        store, ["ms-matrix", "grey-world"], tmp_path / "scores", weights=tmp_path / "run"
    )
    ms_matrix, grey_world = (row["delta_e00"]["mean"] for row in summary["results"])
    assert ms_matrix < grey_world


def test_fc4_takes_torchvisions_squeezenet(four_samples, tmp_path):
    shapes = {"0": (64, 3, 3, 3)}
    fires = {
        3: (64, 16),
        4: (128, 16),
        6: (128, 32),
        7: (256, 32),
        9: (256, 48),
        10: (384, 48),
        11: (384, 64),
        12: (512, 64),
    }
    for index, (inputs, width) in fires.items():
        shapes[f"{index}.squeeze"] = (width, inputs, 1, 1)
        shapes |= {f"{index}.expand{k}x{k}": (4 * width, width, k, k) for k in (1, 3)}
    state = {f"features.{name}.weight": torch.randn(shape) / 20 for name, shape in shapes.items()}
    state |= {f"features.{name}.bias": torch.zeros(shape[0]) for name, shape in shapes.items()}
    torch.save(state | {"classifier.1.bias": torch.zeros(1000)}, tmp_path / "squeezenet.pth")
    mscc_models.train(
        four_samples,
        "spectral-fc4",
        tmp_path / "run",
        epochs=1,
        backbone=tmp_path / "squeezenet.pth",
    )
    key = "features.11.expand3x3.weight"
    torch.testing.assert_close(
        load_file(tmp_path / "run/best.safetensors")[key], state[key], rtol=0, atol=5e-4
    )


@pytest.mark.parametrize("method", ["cmkan-light", "ms-matrix"])
def test_runs_of_format_1_give_the_scores_that_they_gave(tmp_path, method):
    stored = ROOT / "tests/stored/v1"
    summary = mscc_models.evaluate(stored / "full.zarr", [], tmp_path, weights=stored / method)
    expected = json.loads((stored / "expected.json").read_text())[method]
    assert summary["results"][0]["delta_e00"]["mean"] == pytest.approx(expected, abs=1e-3)


def test_a_run_of_format_1_is_known_again_as_finished(tmp_path):
    stored = ROOT / "tests/stored/v1"
    folder = shutil.copytree(stored / "cmkan-light", tmp_path / "run")
    before = snapshot(folder, "*.safetensors")
    mscc_models.train(stored / "full.zarr", "cmkan-light", folder, epochs=5, batch_size=256)
    assert snapshot(folder, "*.safetensors") == before
