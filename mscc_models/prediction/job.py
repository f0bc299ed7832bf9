"""The work of `mscc-predict`: correcting one capture, or a folder of captures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from mscc_data import MsccError
from mscc_data.formats.curves import split_choices
from mscc_data.formats.mosaics import read_tile
from mscc_data.formats.reading_options import parse_gamma_option
from mscc_data.runtime.progress import log, progress
from mscc_data.runtime.unused_options import warn_of_empty_options, warn_of_unused_options
from mscc_models.devices import choose_device
from mscc_models.prediction.camera import check_named_camera
from mscc_models.prediction.chart import parse_corners
from mscc_models.prediction.encoding import Encoding
from mscc_models.prediction.folders import find_captures, is_capture_folder
from mscc_models.prediction.input_coding import InputCoding
from mscc_models.prediction.lut import choose_lut
from mscc_models.prediction.model_choice import ModelChoice
from mscc_models.prediction.ms_captures import MsReader
from mscc_models.prediction.outputs import OutputOptions, refuse_overwriting
from mscc_models.prediction.predictor import InputOptions, Predictor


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
    rgb_white: float | None = None,
    ms_white: float | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Correct the colours of a photograph, or of a folder of photographs, and save the results.

    This is the command `mscc-predict`. It never overwrites an input. A PNG, JPEG or TIFF result
    takes over the Exif tags for the camera, the lens, the time and the exposure, but not the place.
    An option that has no effect gives a warning.

    Parameters
    ----------
    rgb
        A camera's raw file, or an image of linear, demosaicked RGB without white balance. An image
        holds floats from 0 to 1, or a sensor's integer codes. It may also be a folder of such
        files, which are paired with MS files by name: `a.dng` with `a.h5`, or `b_rgb.tif` with
        `b_ms.npy`.
    ms
        The multispectral (MS) capture, for a method that reads one: an image with the channels in
        the order of the sensor's curves, a mosaic frame, or an ambient sensor's counts as CSV. If
        `rgb` is a folder, this is the folder of the MS files, and by default the same folder.
    output
        The file to write, which is required: PNG, JPEG, TIFF, `.npy` or `.h5`. If `rgb` is a
        folder, this is another folder for the results.
    weights
        For a method that is trained: a run's folder, a file of weights, or `released` for the
        checkpoint of the paper's authors. By default there are none.
    method
        The name of a built-in method, which `mscc-train --help` lists, or a method of your own as
        `package.module:name`. The default is the method of the run. Without weights, the default is
        the white balance and the colour matrices that the raw file records.
    camera
        The camera that took `rgb`: a name in `mscc-data list camera`, or a file of its spectral
        curves. By default, a raw file's make and model, or else its colour matrices, identify the
        camera. Weights that were trained for another camera give a warning.
    ms_sensor
        The name of the sensor that took `ms`. Weights that were trained for another sensor give a
        warning. By default the sensor is not checked.
    ms_mosaic
        If `ms` is a mosaic frame, its tile of channel numbers, counted from 0: a file with a table,
        rows such as `"0,1/2,3"`, or a size such as `"4x4"` to number the filters row by row. The
        number -1 marks a filter to skip. By default `ms` is not a mosaic.
    space
        The colour space to save: `srgb`, or `xyz` for linear CIE XYZ under D65, clipped to 0..1.
        The default is `srgb` for PNG, JPEG and TIFF, and `xyz` for `.npy` and `.h5`, whose arrays
        are shaped (3, y, x).
    bits
        The bit depth of sRGB: 8, which is the default, or 16, which a JPEG cannot hold.
    brightness
        The factor by which the linear image is multiplied before it becomes sRGB, above 0 and up to
        1000, or `auto` to choose it from the image. The default is `auto` for a raw file, and
        otherwise 1.
    format
        The suffix of the results, if `rgb` is a folder. The default is `png`.
    chart
        The place of a ColorChecker to score, as eight numbers or a text of them: the x and y of the
        centre of each corner patch, in pixels of the upright image. The patches may come in any
        order. A picture of the sampled patches is saved beside the output, as `NAME-chart.png`. By
        default no chart is scored.
    lut
        A `.cube` file in which to save the correction as a look-up table. It needs a single capture
        and a method whose transform is the same all over the image. By default none is saved.
    lut_input
        How the camera's RGB is encoded when it enters the look-up table: `linear`, which is the
        default, or `srgb` for programs that cannot read a table with a one-dimensional shaper.
    rgb_bits
        The bit depth of the codes in `rgb`. The default is the depth that the file states, or else
        that of the weights, which is 12 without weights. A raw file always uses its own.
    ms_bits
        The bit depth of the codes in `ms`. The default is the depth that the file states, or else
        that of the weights. Counts that exceed the weights' depth are taken as 16 bits.
    rgb_black
        The black level of `rgb`, in codes. For floats, a level below 1 is on their own scale. The
        default is 0. A raw file always uses its own.
    ms_black
        The black level of `ms`, in the same way. The default is 0.
    gamma
        How `rgb` is encoded, whatever its file declares: an exponent from 0.1 to 10, or `srgb`. The
        value 1 takes both `rgb` and `ms` as linear. By default, each file's declaration holds.
    device
        The torch device, such as `cpu` or `cuda:1`. The default is a GPU if there is one.
    rgb_white
        The white level of `rgb`: the code at which the sensor clips, with the black level included.
        For floats, a level of up to 2 is on their own scale. The default is the level that a raw
        file states, or the highest code of the bit depth. If the highlights show that they clip
        below that default, their level is taken instead, with a warning.
    ms_white
        The white level of `ms`, in the same way. The default is the highest code of the bit depth.
    overwrite
        Whether a folder's results and a chart's picture may replace files that mscc did not write,
        such as the camera's own JPEGs. By default, such a file stops the call before any work.
        The files that `output` and `lut` name are always replaced.

    Returns
    -------
    dict
        For one capture, its report. That always has `input`, `output`, `space`, `method`, `camera`,
        `camera_source`, `ms_sensor` and `recipe`. Depending on the options and the method, it also
        has these entries, and any that are particular to the method:

        - `brightness`: the factor that was used for sRGB.
        - `lut`: the path of the look-up table.
        - `chart`: the `delta_e00` of each patch, their `mean_delta_e00`, the `exposure` factor that
          was applied before scoring, and the path of the `picture`.
        - `illuminant_rgb`: the illuminant's estimated camera RGB, as a unit vector.
        - `cct`: the illuminant's correlated colour temperature, in kelvin.
        - `spectrum` and `wavelengths`: its relative spectral power, and the wavelengths in nm.
        - `matrix` and `terms`: the colour matrix, whose rows give X, Y and Z, and the names of the
          terms that its columns multiply.
        - `cct_map`, `spectrum_map` and `matrix_map`: the same for each cell of a grid over the
          image.

        For a folder, the result has `output`, the list `captures` of such reports, and the list
        `failures`, with the `name` and the `error` of each capture that was skipped.

    Raises
    ------
    MsccError
        If an option is invalid, a file that mscc did not write is in the way, or a single capture
        cannot be corrected. A capture of a folder that fails is skipped instead.
    """
    if output is None:
        raise MsccError("`output` is missing. Give the file or folder to write the result to.")
    files_and_names = {"MS": ms, "--weights": weights, "--method": method, "--camera": camera}
    files_and_names |= {"--ms-sensor": ms_sensor, "--ms-mosaic": ms_mosaic, "--format": format}
    warn_of_empty_options(files_and_names | {"--lut": lut, "--device": device})
    rgb = Path(rgb)
    ms = Path(ms) if ms else None
    output = Path(output)
    camera = str(camera) if camera else None
    is_folder = is_capture_folder(rgb)
    if ms and not (weights or method):
        raise MsccError(
            f"the MS capture {ms} was given, but the default method does not read one. Add "
            "--weights RUN, or leave out the MS capture."
        )
    if format and not is_folder:
        raise MsccError(
            "--format applies only to a folder of photographs. For a single file, the suffix of "
            f"{output} decides the format. Leave out --format."
        )

    # For a folder, the options are checked against an example of the results' names.
    folder_suffix = (format or "png").lstrip(".")
    example_output = output / f"NAME.{folder_suffix}" if is_folder else output
    outputs = OutputOptions(
        encoding=Encoding.from_options(example_output, space, bits, brightness),
        chart_corners=None if chart is None else parse_corners(chart),
        lut=choose_lut(lut, lut_input),
        is_folder=is_folder,
        overwrite=overwrite,
    )

    rgb_gamma = parse_gamma_option(gamma)
    ms_gamma = rgb_gamma if rgb_gamma == 1 else None  # Only "linear" applies to both images.
    tile = read_tile(ms_mosaic) if ms_mosaic else None
    rgb_coding = InputCoding("rgb", rgb_bits, rgb_black, rgb_gamma, rgb_white)
    ms_reader = MsReader(InputCoding("ms", ms_bits, ms_black, ms_gamma, ms_white), tile)

    choice = ModelChoice(method or None, weights or None)
    named_camera = check_named_camera(camera, choice.trained_camera) if camera else None
    if not choice.needs_ms:
        ms_options = {
            "--ms-sensor": ms_sensor,
            "--ms-mosaic": ms_mosaic,
            "--ms-bits": ms_bits,
            "--ms-black": ms_black,
            "--ms-white": ms_white,
        }
        warn_of_unused_options(ms_options, f"{choice.name} does not use an MS capture")
        if ms:
            log.info("%s does not use an MS capture, so %s is ignored.", choice.name, ms)
    inputs = InputOptions(rgb_coding, ms_reader, named_camera, ms_sensor)
    predictor = Predictor(choice, inputs, outputs, choose_device(device))
    # These options may name files, which are neither captures nor free to be overwritten.
    option_files = [split_choices(str(value))[0] for value in (weights, camera, ms_mosaic) if value]
    if is_folder:
        return _correct_folder(predictor, rgb, ms, output, option_files)
    return _correct_capture(predictor, rgb, ms, output, option_files)


def _correct_capture(
    predictor: Predictor, rgb: Path, ms: Path | None, output: Path, option_files: list[Path]
) -> dict[str, Any]:
    """Correct the single capture that the user named, and return its report."""
    capture_files = [rgb, ms] if ms else [rgb]
    refuse_overwriting(predictor.outputs.list_paths(output), capture_files + option_files)
    predictor.outputs.protect_foreign_files([output])
    choice = predictor.choice
    if choice.needs_ms and not ms:
        raise MsccError(f"{choice.name} needs the MS capture too. Give its file after {rgb}.")
    return predictor.correct(rgb, ms if choice.needs_ms else None, output)


def _correct_folder(
    predictor: Predictor,
    rgb_folder: Path,
    ms_folder: Path | None,
    output_folder: Path,
    option_files: list[Path],
) -> dict[str, Any]:
    """Correct each capture of a folder, and skip those that fail."""
    _check_folders(predictor, rgb_folder, ms_folder, output_folder)
    needs_ms = predictor.choice.needs_ms
    captures = find_captures(
        rgb_folder, ms_folder, needs_ms, excluded=[*option_files, output_folder]
    )
    # The output folder is not an input folder, so only a link can lead from a capture into it.
    links = [
        path
        for capture in captures
        for path in (*capture.rgb_candidates, *capture.ms_candidates)
        if path.is_symlink()
    ]
    protected_files = links + option_files
    suffix = predictor.outputs.encoding.suffix
    outputs = [output_folder / f"{capture.name}{suffix}" for capture in captures]
    predictor.outputs.protect_foreign_files(outputs)

    reports = []
    failures = []
    with progress("Correcting", len(captures), "captures") as advance:
        for capture, output in zip(captures, outputs, strict=True):
            try:
                refuse_overwriting(predictor.outputs.list_paths(output), protected_files)
                rgb, ms = capture.choose(needs_ms)
                reports.append(predictor.correct(rgb, ms, output))
            except MsccError as error:
                log.warning("skipped %s: %s", capture.name, error)
                failures.append({"name": capture.name, "error": str(error)})
            advance(1)
    return {"output": str(output_folder), "captures": reports, "failures": failures}


def _check_folders(
    predictor: Predictor, rgb_folder: Path, ms_folder: Path | None, output_folder: Path
) -> None:
    """Raise an error if an argument does not suit a folder of captures."""
    if ms_folder and not is_capture_folder(ms_folder):
        raise MsccError(
            f"{rgb_folder} is a folder, but {ms_folder} is not. Give a folder of MS files, or "
            "leave out the MS argument."
        )
    if predictor.outputs.lut:
        raise MsccError(
            f"--lut needs a single photograph, because each capture in {rgb_folder} has its own "
            "transform. Give one file, or leave out --lut."
        )
    input_folders = [rgb_folder, ms_folder] if ms_folder else [rgb_folder]
    holds_inputs = output_folder.exists() and any(
        output_folder.samefile(folder) for folder in input_folders
    )
    if output_folder.is_file() or holds_inputs:
        raise MsccError(
            f"{output_folder} is a file, or is the folder of the inputs. Give -o a separate "
            "folder for the results."
        )
