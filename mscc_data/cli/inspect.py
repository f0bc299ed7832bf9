"""The command `mscc-data inspect`, which describes a file that holds a scene or spectral curves."""

from pathlib import Path
from typing import Any

import click

from mscc_data.cli import options
from mscc_data.runtime.terminal import (
    Command,
    format_examples,
    json_option,
    print_json,
    print_table,
)


@click.command(
    "inspect",
    cls=Command,
    epilog=format_examples(
        "mscc-data inspect scene.hdr --preview scene.png",
        "mscc-data inspect lamp.csv@photons",
        "mscc-data inspect cube.npy --wavelengths 400:1000:5",
        'mscc-data inspect "camspec_database.txt#Nikon D3X"',
    ),
)
@click.argument("file")
@options.wavelengths_option
@options.key_option
@options.gamma_option
@options.valid_range_option
@options.mask_option
@options.white_option
@click.option(
    "--preview",
    type=Path,
    metavar="FILE.png",
    help="Save a picture of the scene, or a plot of the curves, to this file.",
)
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Describe a file that holds a scene or spectral curves.

    FILE holds a hyperspectral scene, or curves such as a camera's sensitivities or the spectra of
    illuminants. The command shows what FILE contains, what mscc had to assume to read it, what
    looks wrong, and whether `mscc-data render` can use it.

    Write FILE#NAME to pick one camera from a file with several. Write FILE@photons for curves that
    count photons instead of energy, if the file does not say so. --wavelengths also serves curves
    whose file lists only values.
    """
    from mscc_data.jobs.inspection import inspect_file

    report = inspect_file(**arguments)
    if as_json:
        print_json(report)
        return
    rows = _scene_rows(report) if report["kind"] == "scene" else _curve_rows(report)
    rows += [("note", note) for note in report["notes"]]
    obstacle = report["cannot_render"]
    rows.append(("renders", f"no: {obstacle}" if obstacle else "yes"))
    print_table(rows)


def _scene_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    """Format a scene's size, bands, values and quality flags as (label, text) rows."""
    size = f"{report['height']}x{report['width']}, {report['masked_pixels']:,} pixels masked"
    values = f"{report['min']:.6g} to {report['max']:.6g}, mean {report['mean']:.6g}"
    if report["radiance"]:
        values += ", radiance: mark a white patch with --white"
    rows = [
        ("scene", report["name"]),
        ("size", size),
        ("bands", f"{report['bands']} {_wavelength_range(report)}"),
        ("values", values),
    ]
    for flag, evidence in report["flags"].items():
        rows.append(("flag", f"{flag}: {evidence}"))
    if not report["flags"]:
        rows.append(("flags", "none"))
    return rows


def _curve_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    """Format the sampling of a file's curves, and each one's peak, as (label, text) rows."""
    rows = [("samples", f"{report['samples']} {_wavelength_range(report)}")]
    for curve in report["curves"]:
        peak = f"peak {curve['peak']:.6g} at {curve['peak_wavelength']:g} nm"
        rows.append(("curve", f"{curve['name']}: {peak}, mean {curve['mean']:.6g}"))
    return rows


def _wavelength_range(report: dict[str, Any]) -> str:
    return f"from {report['first_wavelength']:g} to {report['last_wavelength']:g} nm"
