"""`mscc-data info`, and the summary that ends every command that writes a store."""

from typing import Any

import click

from mscc_data.cli import options
from mscc_data.runtime.terminal import Command, examples, json_option, print_json, print_table
from mscc_data.runtime.text import byte_count, counted, some_of


@click.command(
    "info",
    cls=Command,
    epilog=examples("mscc-data info data.zarr", "mscc-data info s3://bucket/data.zarr --json"),
)
@options.store_argument
@json_option
def command(store: str, as_json: bool) -> None:
    """Say what STORE holds, and how far it is if it is unfinished."""
    print_store(store, as_json)


def print_store(store: str, as_json: bool, only: str | None = None) -> None:
    """Print a store's summary, or `only` one line of it."""
    from mscc_data.jobs.info import store_info

    info = store_info(store)
    if as_json:
        return print_json(info)
    print_table([(label, text) for label, text in _rows(info).items() if only in (None, label)])


def _rows(info: dict[str, Any]) -> dict[str, str]:
    written, total = info["shards_written"], info["shards_written"] + info["shards_missing"]
    state = "finished"
    if not info["finished"]:
        state = f"unfinished: {written:,} of {total:,} shards ({100 * written // total}%)"
    splits = [f"{name} {len(scenes):,}" for name, scenes in info["splits"].items()]
    drawn = info["homographies"] and "by {name}, seed {seed}".format(**info["homographies"])
    if held := info["held_illuminants"]:
        splits.append(f"{counted(len(held), 'light')} held back")
    kinds = [f"{count:,} {kind}" for kind, count in info["illuminant_kinds"].items()]
    of_kinds = f": {', '.join(kinds)}" * (list(info["illuminant_kinds"]) != ["unknown"])
    kind = "compact" if info["compact"] else "full"
    rows = {
        "store": f"{info['store']} ({kind}, {byte_count(info['bytes'])})",
        "state": state,
        "recipe": info["recipe"]["name"],
        "scenes": "{:,} of {}x{}: {}".format(
            len(info["scenes"]), *info["size"], some_of(info["scenes"])
        ),
        "cameras": some_of(info["cameras"], 10) or "none",
        "MS sensor": "{}: {} channels of {}x{}".format(info["ms_sensor"], *info["ms_shape"])
        if info["ms_sensor"]
        else "none",
        "illuminants": f"{len(info['illuminants']):,} of {info['illuminant_set']}{of_kinds}",
        "misaligned": (drawn or "yes") if info["misaligned"] else "no",
        "splits": f"{', '.join(splits)} ({info['fingerprints']['split']})" if splits else "none",
        "digest": info["digest"]
        or ("none: `mscc-data verify` computes it" if info["finished"] else "none yet"),
    }
    if flags := [f"{scene} ({', '.join(flags)})" for scene, flags in info["flags"].items()]:
        rows["flagged"] = f"{counted(len(flags), 'scene')}: {some_of(flags)}"
    if assumed := [note for note in info["notes"] if note.level == "warning"]:
        # The row's label would repeat the word with which such notes begin.
        rows["assumed"] = some_of([note.removeprefix("assumed ") for note in assumed], 1)
    return rows | ({"warning": "; ".join(info["caveats"])} if info["caveats"] else {})
