"""Correct a photograph, or a folder of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from mscc_data import MsccError
from mscc_data.formats.curves import split_choices
from mscc_data.formats.mosaics import read_tile
from mscc_data.formats.reading_options import given_gamma
from mscc_data.runtime.progress import log, progress
from mscc_models.devices import choose_device
from mscc_models.prediction.captures import Coding
from mscc_models.prediction.chart import corners_of
from mscc_models.prediction.folders import is_folder, pairs_in
from mscc_models.prediction.lut import Lut
from mscc_models.prediction.ms_captures import MsReader
from mscc_models.prediction.outputs import Encoding, refuse_overwriting
from mscc_models.prediction.predictor import Choice, Inputs, Outputs, Predictor


@torch.no_grad()
def predict(
    rgb: str | Path,
    ms: str | Path | None = None,
    output: str | Path | None = None,
    *,
    weights: str | Path | None = None,
    method: str | None = None,
    camera: str | Path | None = None,
    ms_sensor: str | None = None,
    ms_mosaic: str | Path | None = None,
    space: str | None = None,
    bits: int | None = None,
    brightness: float | str | None = None,
    format: str | None = None,
    chart: str | Sequence[float] | None = None,
    lut: str | Path | None = None,
    lut_input: str = "linear",
    rgb_bits: int | None = None,
    ms_bits: int | None = None,
    rgb_black: float = 0,
    ms_black: float = 0,
    gamma: float | str | None = None,
    device: str | None = None,
) -> dict[str, Any]:
    """Correct a raw file or a linear RGB image, perhaps with its MS capture, and save the result.

    The arguments are the options of `mscc-predict`. What the method says of the light is returned.
    For a folder, `captures` has that for each one, and `failures` each message.
    """
    if output is None:
        raise MsccError("the result needs a place. Give `output`.")
    rgb, ms, output = Path(rgb), Path(ms) if ms else None, Path(output)
    if ms and not (weights or method):
        raise MsccError(f"{ms} needs a method that reads it. Add --weights RUN.")
    if format and not is_folder(rgb):
        raise MsccError(f"--format is for a folder. The name {output} decides this file's.")
    named = output / f"NAME.{(format or 'png').lstrip('.')}" if is_folder(rgb) else output
    outputs = Outputs(
        Encoding.of(named, space, bits, brightness),
        None if chart is None else corners_of(chart),
        Lut(Path(lut), lut_input) if lut else None,
    )
    gamma, tile = given_gamma(gamma), read_tile(ms_mosaic) if ms_mosaic else None
    reader = MsReader(Coding("ms", ms_bits, ms_black, gamma if gamma == 1 else None), tile)
    camera = str(camera) if camera else None
    inputs = Inputs(Coding("rgb", rgb_bits, rgb_black, gamma), reader, camera, ms_sensor)
    predictor = Predictor(Choice(method, weights), inputs, outputs, choose_device(device))
    others = [split_choices(str(given))[0] for given in (weights, camera, ms_mosaic) if given]
    return (_folder if is_folder(rgb) else _capture)(predictor, rgb, ms, output, others)


def _capture(
    predictor: Predictor, rgb: Path, ms: Path | None, output: Path, others: list[Path]
) -> dict[str, Any]:
    refuse_overwriting(predictor.outputs.paths(output), [rgb, ms or rgb, *others])
    name, needs_ms = predictor.choice.name, predictor.choice.needs_ms
    if needs_ms and not ms:
        raise MsccError(f"{name} needs the MS capture too. Give its file after {rgb}.")
    if ms and not needs_ms:
        log.info("%s does not read %s.", name, ms)
    return predictor.correct(rgb, ms if needs_ms else None, output)


def _folder(
    predictor: Predictor, rgb: Path, ms: Path | None, output: Path, others: list[Path]
) -> dict[str, Any]:
    if ms and not is_folder(ms):
        raise MsccError(f"{ms} is no folder, as {rgb} is. Give a folder of MS files, or none.")
    if predictor.outputs.lut:
        raise MsccError(f"each capture in {rgb} has its own transform. For --lut, give one file.")
    if output.is_file() or (output.exists() and any(map(output.samefile, (rgb, ms or rgb)))):
        raise MsccError(f"{output} is a file, or holds the inputs. Give -o a folder of its own.")
    needs_ms = predictor.choice.needs_ms
    pairs = pairs_in(rgb, ms, needs_ms, others)
    inputs = [path for pair in pairs for path in (*pair.rgb, *pair.ms)] + others
    linked = [path for path in inputs if path.is_symlink()]  # Only a link can lead into `output`.
    captures, failures = [], []
    with progress("Correcting", len(pairs), "captures") as advance:
        for pair in pairs:
            path = output / f"{pair.name}{predictor.outputs.encoding.suffix}"
            try:
                refuse_overwriting(predictor.outputs.paths(path), linked + others)
                captures.append(predictor.correct(*pair.files(needs_ms), path))
            except MsccError as error:
                log.warning("skipped %s: %s", pair.name, error)
                failures.append({"name": pair.name, "error": str(error)})
            advance(1)
    return {"output": str(output), "captures": captures, "failures": failures}
