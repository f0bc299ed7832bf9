"""The command `mscc-data info`, and the summary that other commands print after writing a store."""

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
from mscc_data.runtime.text import format_bytes, format_count, format_names


@click.command(
    "info",
    cls=Command,
    epilog=format_examples(
        "mscc-data info data.zarr", "mscc-data info s3://bucket/data.zarr --json"
    ),
)
@options.store_argument
@json_option
def command(store: str, as_json: bool) -> None:
    """Show what a store contains, and whether it is finished.

    STORE is the path or URL of a store: a dataset of rendered images in mscc's format. Its images
    are kept in files called shards. Its digest is one checksum of all its images.
    """
    print_store_summary(store, as_json)


def print_store_summary(store: str, as_json: bool, only_row: str | None = None) -> None:
    """Print a summary of a store.

    Parameters
    ----------
    store
        The store's path or URL.
    as_json
        Whether to print all the facts as JSON, in place of a table.
    only_row
        The label of the only row of the table to print, such as ``"splits"``. None prints all rows.
    """
    from mscc_data.jobs.info import store_info

    info = store_info(store)
    if as_json:
        print_json(info)
        return
    rows = _summary_rows(info)
    if only_row is not None:
        rows = {only_row: rows[only_row]}
    print_table(list(rows.items()))


def _summary_rows(info: dict[str, Any]) -> dict[str, str]:
    """Format the result of `store_info` as the text of each row, by the row's label."""
    store_kind = "compact" if info["compact"] else "full"
    height, width = info["size"]
    rows = {
        "store": f"{info['store']} ({store_kind}, {format_bytes(info['bytes'])})",
        "state": _describe_state(info),
        "recipe": info["recipe"]["name"],
        "scenes": f"{len(info['scenes']):,} of {height}x{width}: {format_names(info['scenes'])}",
        "cameras": format_names(info["cameras"], max_shown=10) or "none",
        "MS sensor": _describe_ms_sensor(info),
        "illuminants": _describe_illuminants(info),
        "misaligned": _describe_misalignment(info),
        "splits": _describe_splits(info),
        "digest": _describe_digest(info),
    }
    if info["flags"]:
        scenes = [f"{scene} ({', '.join(flags)})" for scene, flags in info["flags"].items()]
        rows["flagged"] = f"{format_count(len(scenes), 'scene')}: {format_names(scenes)}"
    warning_notes = [note for note in info["notes"] if note.level == "warning"]
    if warning_notes:
        # Many of these notes start with the word that the row's label already shows.
        assumptions = [note.removeprefix("assumed ") for note in warning_notes]
        rows["assumed"] = format_names(assumptions, max_shown=1)
    if info["caveats"]:
        rows["warning"] = "; ".join(info["caveats"])
    return rows


def _describe_state(info: dict[str, Any]) -> str:
    """Say whether the store is finished, or else how many of its shards (data files) exist."""
    if info["finished"]:
        return "finished"
    written = info["shards_written"]
    total = written + info["shards_missing"]
    return f"unfinished: {written:,} of {total:,} shards ({100 * written // total}%)"


def _describe_ms_sensor(info: dict[str, Any]) -> str:
    """Give the multispectral sensor's name, number of channels and image size."""
    if not info["ms_sensor"]:
        return "none"
    channels, height, width = info["ms_shape"]
    return f"{info['ms_sensor']}: {channels} channels of {height}x{width}"


def _describe_illuminants(info: dict[str, Any]) -> str:
    """Give the number of illuminants, their set, and their kinds and origins if any is known."""
    description = f"{len(info['illuminants']):,} of {info['illuminant_set']}"
    breakdowns = [
        ", ".join(f"{count:,} {label}" for label, count in counts.items())
        for counts in (info["illuminant_kinds"], info["illuminant_origins"])
        if list(counts) != ["unknown"]
    ]
    return f"{description}: {'; '.join(breakdowns)}" if breakdowns else description


def _describe_misalignment(info: dict[str, Any]) -> str:
    """Say whether the store has misaligned images and, if known, by which homographies."""
    if not info["misaligned"]:
        return "no"
    homographies = info["homographies"]
    if not homographies:
        return "yes"
    description = f"by {homographies['name']}, seed {homographies['seed']}"
    if size := homographies.get("size"):
        height, width = size
        description += f", with matrices for an image of {height}x{width}"
    return description


def _describe_splits(info: dict[str, Any]) -> str:
    """Give each split's number of scenes, the held-out illuminants and the split's fingerprint."""
    parts = [f"{name} {len(scenes):,}" for name, scenes in info["splits"].items()]
    if held_out := info["held_illuminants"]:
        parts.append(f"{format_count(len(held_out), 'light')} held back")
    if not parts:
        return "none"
    return f"{', '.join(parts)} ({info['fingerprints']['split']})"


def _describe_digest(info: dict[str, Any]) -> str:
    """Give the hash of the store's content, or say why there is none."""
    if info["digest"]:
        return str(info["digest"])
    return "none: `mscc-data verify` computes it" if info["finished"] else "none yet"
