"""The files that describe a store to people and to catalogues of datasets.

- The *card*, `README.md`, is a dataset card as the Hugging Face Hub shows it. It has three parts:
  the YAML *front matter*, the text that mscc generates, and the text that the store's publisher has
  added below a marker line. mscc rewrites the generated text, and keeps the other two parts.
- `scenes.csv` lists the scenes with their splits and sources.
- `croissant.json` is metadata in version 1.0 of MLCommons' Croissant format.

None of these files holds a path on the machine that made the store.
"""

import codecs
import csv
import hashlib
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from mscc_data.files.access import Files, Forbidden, WritableFiles
from mscc_data.runtime.text import for_markdown, for_spreadsheet, format_count, markdown_table
from mscc_data.store.manifest import SPLITS, Manifest

_README = "README.md"
_SCENES_CSV = "scenes.csv"
_CROISSANT = "croissant.json"

_MAX_README_BYTES = 2**24
_SCENE_COLUMNS = ("scene", "split", "source", "source_sha256", "credit", "flags")
_PAPER = (
    "Cogo, Buzzelli, Bianco, Vazquez-Corral and Schettini, Leveraging Multispectral Sensors for "
    "Color Correction in Mobile Cameras, CVPR 2026 (arXiv 2512.08441)"
)

# Existing cards are divided at this very line, so it cannot be reworded.
_MARKER_LINE = b"<!-- mscc rewrites all above this line, and keeps what you write below it. -->\n"
_LICENCE_LINES = b"license: other\nlicense_name: terms-of-each-source\n"
_DEFAULT_FRONT_MATTER = (
    b"---\n"
    + _LICENCE_LINES
    + b"task_categories: [image-to-image]\n"
    + b"tags: [color-correction, multispectral, zarr, mscc]\n"
    + b"viewer: false\n"
    + b"---\n"
)


def write_readme(files: WritableFiles, manifest: Manifest) -> None:
    """Rewrite the generated text of a store's card, and keep what its publisher has added."""
    front_matter, publisher_text = _read_publisher_parts(files)
    front_matter = front_matter or _DEFAULT_FRONT_MATTER
    if b"license_name:" not in front_matter:  # The Hub requires a name beside `license: other`.
        front_matter = re.sub(rb"(?m)^license: *other *\n", _LICENCE_LINES, front_matter)
    generated_text = _card_text(manifest).encode()
    files.write(_README, [front_matter, generated_text, _MARKER_LINE, publisher_text])


def merge_readme(source: Files, target: WritableFiles) -> bool:
    """Merge what the publisher has added to one store's card into the card of its copy.

    Parameters
    ----------
    source
        The store that is being copied.
    target
        The copy. Its card keeps its own added text, and its front matter if that was edited.

    Returns
    -------
    bool
        Whether the copy's card has changed. If so, the card lacks its generated text until
        `write_readme` is called.
    """
    source_front_matter, source_text = _read_publisher_parts(source)
    target_front_matter, target_text = _read_publisher_parts(target)

    front_matter = target_front_matter
    if source_front_matter and _is_default(target_front_matter):
        front_matter = source_front_matter
    text = _merge_texts(source_text, target_text)

    has_new_front_matter = front_matter != target_front_matter and not _is_default(front_matter)
    has_changed = has_new_front_matter or text != target_text
    if has_changed:
        target.write(_README, [front_matter, _MARKER_LINE, text])
    return has_changed


def _is_default(front_matter: bytes) -> bool:
    """Return whether a card's front matter is absent, or is as mscc wrote it."""
    return front_matter in (b"", _DEFAULT_FRONT_MATTER)


def _merge_texts(source_text: bytes, target_text: bytes) -> bytes:
    """Join two publishers' texts, unless one of them already contains the other."""
    if source_text.strip() in target_text:
        return target_text
    if target_text.strip() in source_text:
        return source_text
    return source_text + b"\n\n" + target_text


def _read_publisher_parts(files: Files) -> tuple[bytes, bytes]:
    """Read a card's front matter and the text below its marker line. Either may be empty."""
    try:
        card = files.read(_README, _MAX_README_BYTES)
    except (FileNotFoundError, Forbidden):
        return b"", b""
    card = card.replace(b"\r\n", b"\n").removeprefix(codecs.BOM_UTF8)
    match = re.match(rb"(?s)---\n.*?\n---\n", card)
    front_matter = match[0] if match else b""
    body = card.removeprefix(front_matter)
    # If there is no marker line, the whole body is the publisher's.
    _, _, publisher_text = body.rpartition(_MARKER_LINE.rstrip())
    return front_matter, publisher_text.removeprefix(b"\n")


def _card_text(manifest: Manifest) -> str:
    """Generate the Markdown that stands between a card's front matter and its marker line."""
    if manifest.compact:
        kind = "compact: it holds cubes, which mscc renders when they are read"
    else:
        kind = "full: zarr and xarray read its images too"
    digest = manifest.digest() or "not known until mscc-data verify has run"
    array_names = for_markdown(", ".join(_stored_arrays(manifest)))
    return f"""
# A dataset for colour correction with a multispectral sensor

{_summary(manifest)}

The store is {kind}.
Its digest is `{digest}`.

```python
import mscc_data

store = mscc_data.open("PATH_OR_URL")
sample = store.sample(store.scenes[0], camera=store.cameras[0], illuminant=store.illuminants[0])
```

## Counts

{_counts_table(manifest)}

{_hold_out_paragraph(manifest)}Arrays: {array_names}.

## Recipe

{_recipe_table(manifest)}

## Sources and licences

Each ingredient keeps its own terms, and they bind whoever uses this dataset.

{_credits_table(manifest)}

## Citation

Cite the digest above, the sources, and the paper that this kind of dataset comes from: {_PAPER}.

"""


def _summary(manifest: Manifest) -> str:
    """Describe a store in one sentence."""
    height, width = manifest.size
    return (
        f"{format_count(len(manifest.scenes), 'scene')} of {height}x{width} pixels "
        f"under {format_count(len(manifest.illuminant_ids), 'illuminant')}, as seen by "
        f"{format_count(len(manifest.cameras), 'camera')} and a multispectral sensor of "
        f"{format_count(len(manifest.ms_sensor.names), 'channel')}, with the true colours as CIE "
        "XYZ."
    )


def _stored_arrays(manifest: Manifest) -> list[str]:
    """List the arrays that have files, and that other programs can therefore read."""
    return [array for array in manifest.arrays if manifest.is_stored(array)]


def _counts_table(manifest: Manifest) -> str:
    """Tabulate the numbers of scenes and of samples in each split."""
    scene_counts: dict[str, int] = {
        split: len(manifest.splits[split]) for split in SPLITS if split in manifest.splits
    }
    scene_counts["all"] = len(manifest.scenes)
    samples_per_scene = len(manifest.illuminant_ids) * len(manifest.cameras)
    rows = [
        (split, f"{scene_count:,}", f"{scene_count * samples_per_scene:,}")
        for split, scene_count in scene_counts.items()
    ]
    return markdown_table([("Split", "Scenes", "Samples"), *rows])


def _hold_out_paragraph(manifest: Manifest) -> str:
    """Say how many illuminants are held out, or return an empty string if none is."""
    count = len(manifest.hold_out.ids) if manifest.hold_out else 0
    if not count:
        return ""
    return f"Training leaves out the samples of {format_count(count, 'held illuminant')}.\n\n"


def _recipe_table(manifest: Manifest) -> str:
    """Tabulate the settings of the store's recipe."""
    rows = [(key, str(value)) for key, value in manifest.recipe.as_saved().items()]
    return markdown_table([("Setting", "Value"), *rows])


def _credits_table(manifest: Manifest) -> str:
    """Tabulate the source and the licence of the scenes and of each ingredient."""
    scene_counts = Counter(scene.credit or "not stated" for scene in manifest.scenes)
    scene_rows = [
        (format_count(scene_count, "scene"), "", _SCENES_CSV, credit, "")
        for credit, scene_count in scene_counts.items()
    ]
    ingredient_rows = [
        (role, credit.name, credit.source, credit.licence or "not stated", credit.citation)
        for role, credit in manifest.credits()
    ]
    header = ("Ingredient", "Name", "Source", "Licence", "Citation")
    return markdown_table([header, *scene_rows, *ingredient_rows])


def metadata_files(manifest: Manifest) -> dict[str, bytes]:
    """Generate the contents of `scenes.csv` and `croissant.json`, by their paths in the store."""
    scenes_csv = _scenes_csv(manifest)
    croissant = _croissant(manifest, hashlib.sha256(scenes_csv).hexdigest())
    return {_SCENES_CSV: scenes_csv, _CROISSANT: json.dumps(croissant, indent=2).encode()}


def _scene_rows(manifest: Manifest) -> Iterator[tuple[str, ...]]:
    """Yield each scene's values for `_SCENE_COLUMNS`."""
    split_by_scene = manifest.split_by_scene()
    for scene in manifest.scenes:
        yield (
            scene.name,
            split_by_scene.get(scene.name, ""),
            PurePosixPath(scene.source).name,
            scene.source_checksum,
            scene.credit,
            " ".join(scene.flags),
        )


def _scenes_csv(manifest: Manifest) -> bytes:
    """Write the list of scenes as CSV, in which a spreadsheet takes no cell for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_SCENE_COLUMNS)
    for row in _scene_rows(manifest):
        writer.writerow(for_spreadsheet(cell) for cell in row)
    return text.getvalue().encode()


def _croissant(manifest: Manifest, scenes_csv_sha256: str) -> dict[str, Any]:
    """Build a store's Croissant metadata."""
    licences = {credit.licence for _, credit in manifest.credits()}
    licences |= {scene.credit for scene in manifest.scenes}
    return {
        "@context": _croissant_context(),
        "@type": "sc:Dataset",
        "conformsTo": "http://mlcommons.org/croissant/1.0",
        "name": "mscc-dataset",
        "description": f"{_summary(manifest)} Recipe: {manifest.recipe.name}.",
        "identifier": manifest.digest() or "",
        "citeAs": _PAPER,
        "datePublished": manifest.created.isoformat(),
        "version": "1.0.0",
        "license": sorted(licences - {""}) or ["not stated"],
        "distribution": _croissant_distribution(manifest, scenes_csv_sha256),
        "recordSet": [_croissant_scene_records(manifest)],
    }


def _croissant_distribution(manifest: Manifest, scenes_csv_sha256: str) -> list[dict[str, str]]:
    """Describe the store's files for Croissant: the list of scenes, and each array's folder."""
    scenes_file = {
        "@type": "cr:FileObject",
        "@id": _SCENES_CSV,
        "name": _SCENES_CSV,
        "contentUrl": _SCENES_CSV,
        "encodingFormat": "text/csv",
        "sha256": scenes_csv_sha256,
    }
    array_folders = [
        {
            "@type": "cr:FileSet",
            "@id": array,
            "name": array,
            "description": "A Zarr v3 array, with one shard for each row of scenes.csv.",
            "encodingFormat": "application/octet-stream",
            "includes": f"{array}/**",
        }
        for array in _stored_arrays(manifest)
    ]
    return [scenes_file, *array_folders]


def _croissant_scene_records(manifest: Manifest) -> dict[str, Any]:
    """Build the Croissant record set that has one record for each scene."""
    field_ids = [f"scenes/{column}" for column in _SCENE_COLUMNS]
    return {
        "@type": "cr:RecordSet",
        "@id": "scenes",
        "name": "scenes",
        "field": [
            {"@type": "cr:Field", "@id": field_id, "name": column, "dataType": "sc:Text"}
            for field_id, column in zip(field_ids, _SCENE_COLUMNS, strict=True)
        ],
        # The records are repeated here, and not taken from `scenes.csv`, because mlcroissant cannot
        # find a file beside a URL, and reads a scene called 001 in a CSV file as the number 1.
        "data": [dict(zip(field_ids, row, strict=True)) for row in _scene_rows(manifest)],
    }


def _croissant_context() -> dict[str, Any]:
    """Build the JSON-LD context that Croissant 1.0 prescribes."""
    terms = (
        "citeAs column extract field fileObject fileProperty fileSet format includes "
        "isLiveDataset jsonPath key md5 parentField path recordSet references regex repeated "
        "replace samplingRate separator source subField transform"
    )
    return {
        "@language": "en",
        "@vocab": "https://schema.org/",
        "sc": "https://schema.org/",
        "cr": "http://mlcommons.org/croissant/",
        "rai": "http://mlcommons.org/croissant/RAI/",
        "dct": "http://purl.org/dc/terms/",
        "conformsTo": "dct:conformsTo",
        "data": {"@id": "cr:data", "@type": "@json"},
        "dataType": {"@id": "cr:dataType", "@type": "@vocab"},
        "examples": {"@id": "cr:examples", "@type": "@json"},
        **{term: f"cr:{term}" for term in terms.split()},
    }
