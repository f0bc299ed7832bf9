"""`mscc-data inspect`."""

from pathlib import Path
from typing import Any

import click

from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, examples, json_option, print_json, print_table


@click.command(
    "inspect",
    cls=Command,
    epilog=examples(
        "mscc-data inspect leaf.hdr --preview leaf.png",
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
@click.option("--preview", type=Path, metavar="FILE.png", help="Draw the scene or the curves.")
@json_option
def command(as_json: bool, **arguments: Any) -> None:
    """Say what a scene's or curves' FILE holds, what was assumed, and what looks wrong."""
    from mscc_data.jobs.inspection import inspect_file

    found = inspect_file(**arguments)
    if as_json:
        return print_json(found)
    span = f"from {found['first_wavelength']:g} to {found['last_wavelength']:g} nm"
    rows = _scene_rows(found, span) if found["kind"] == "scene" else _curve_rows(found, span)
    rows += [("note", note) for note in found["notes"]]
    obstacle = found["cannot_render"]
    print_table([*rows, ("renders", f"no: {obstacle}" if obstacle else "yes")])


def _scene_rows(found: dict[str, Any], span: str) -> list[tuple[str, str]]:
    radiance = ", radiance: mark a white patch with --white" * found["radiance"]
    flags = [("flag", f"{flag}: {evidence}") for flag, evidence in found["flags"].items()]
    return [
        ("scene", found["name"]),
        ("size", f"{found['height']}x{found['width']}, {found['masked_pixels']:,} pixels masked"),
        ("bands", f"{found['bands']} {span}"),
        ("values", f"{found['min']:.6g} to {found['max']:.6g}, mean {found['mean']:.6g}{radiance}"),
        *(flags or [("flags", "none")]),
    ]


def _curve_rows(found: dict[str, Any], span: str) -> list[tuple[str, str]]:
    peaks = "{name}: peak {peak:.6g} at {peak_wavelength:g} nm, mean {mean:.6g}"
    curves = [("curve", peaks.format(**curve)) for curve in found["curves"]]
    return [("samples", f"{found['samples']} {span}"), *curves]
