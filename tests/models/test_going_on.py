"""Runs that are stopped, or made longer."""

import json
import shutil
import signal

import pytest
import torch
from safetensors.torch import load_file

import mscc_models
from mscc_data import MsccError
from tests.commands import Process
from tests.models.conftest import CAMERA

OPTIONS = {"camera": CAMERA, "batch_size": 4, "learning_rate": 5e-3}


def last_weights(run):
    return load_file(run / "last.safetensors")


def test_more_epochs_go_on_from_a_finished_run(tiny_store, tmp_path):
    first = mscc_models.train(tiny_store, "convmean", tmp_path, epochs=2, **OPTIONS)
    log = (tmp_path / "metrics.csv").read_text()
    for _ in range(2):
        longer = mscc_models.train(tiny_store, "convmean", tmp_path, epochs=6, **OPTIONS)
        assert (longer["epochs"], longer["steps"]) == (6, 3 * first["steps"])
    assert longer["train_loss"] < first["train_loss"]
    assert (tmp_path / "metrics.csv").read_text().startswith(log)
    description = json.loads((tmp_path / "settings.json").read_text())
    assert (description["settings"]["epochs"], description["extended_from"][0]["epochs"]) == (6, 2)
    (tmp_path / "best.safetensors").unlink()
    with pytest.raises(MsccError, match="has lost its best"):
        mscc_models.train(tiny_store, "convmean", tmp_path, epochs=6, **OPTIONS)


def test_a_run_that_its_time_limit_cut_short_says_so(tiny_store, tmp_path, caplog):
    mscc_models.train(tiny_store, "convmean", tmp_path / "epochs", minutes=60, epochs=1, **OPTIONS)
    assert "got only" not in caplog.text
    mscc_models.train(tiny_store, "convmean", tmp_path / "minutes", minutes=1e-6, **OPTIONS)
    assert "got only 1 step in its 1e-06 minutes" in caplog.text
    weights = [tmp_path / "epochs", tmp_path / "minutes"]
    summary = mscc_models.evaluate(tiny_store, [], tmp_path / "scores", weights=weights)
    (warning,) = (text for text in summary["warnings"] if "time limit" in text)
    assert warning.endswith("(minutes) come from a run whose time limit allowed only 1 step")


def test_more_minutes_go_on_from_a_finished_run(tiny_store, tmp_path):
    short, longer = (
        mscc_models.train(tiny_store, "convmean", tmp_path, minutes=minutes, **OPTIONS)
        for minutes in (1e-6, 0.02)
    )
    assert longer["steps"] > short["steps"] or short["seconds"] >= 1.2


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_a_stopped_run_leaves_a_checkpoint_and_says_that_it_is_unfinished(
    tiny_store, tmp_path, number, status
):
    run = tmp_path / "run"
    line = [f"--{key.replace('_', '-')}={value}" for key, value in OPTIONS.items()]
    line += ["--method", "convmean", "--epochs", 4, "-o", run]
    with Process("mscc-train", tiny_store, *line, pause_at=(3, "metrics.csv")) as process:
        process.await_pause()
        result = process.finish(number)
    assert (result.returncode, "Traceback" in result.stderr) == (status, False)
    assert (run / "checkpoint.safetensors").exists()
    copy = shutil.copy(run / "best.safetensors", tmp_path / "copy.safetensors")
    for weights in (run, copy):
        summary = mscc_models.evaluate(
            tiny_store, [], tmp_path / "out", weights=weights, overwrite=True
        )
        assert summary["warnings"] == ["the weights of convmean come from an unfinished run"]
    for folder in (run, tmp_path / "whole"):
        mscc_models.train(tiny_store, "convmean", folder, epochs=4, **OPTIONS)
    torch.testing.assert_close(last_weights(run), last_weights(tmp_path / "whole"), rtol=0, atol=0)
    assert not mscc_models.evaluate(tiny_store, [], tmp_path / "end", weights=run)["warnings"]
