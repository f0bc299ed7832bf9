"""A store's dataset card and Croissant metadata. Neither holds a path."""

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
from mscc_data.runtime.text import counted, for_markdown, for_spreadsheet, markdown_table
from mscc_data.store.manifest import SPLITS, Manifest

_README = "README.md"
_SCENES = "scenes.csv"
_OWN_TEXT = b"<!-- mscc rewrites all above this line, and keeps what you write below it. -->\n"
_MOST_README_BYTES = 2**24
_SCENE_COLUMNS = ("scene", "split", "source", "source_sha256", "credit", "flags")
_PAPER = (
    "Cogo, Buzzelli, Bianco, Vazquez-Corral and Schettini, Leveraging Multispectral Sensors for "
    "Color Correction in Mobile Cameras, CVPR 2026 (arXiv 2512.08441)"
)
_LICENCE = b"license: other\nlicense_name: terms-of-each-source\n"
_FRONT_MATTER = b"""\
---
%btask_categories: [image-to-image]
tags: [color-correction, multispectral, zarr, mscc]
viewer: false
---
""" % (_LICENCE,)


def write_readme(files: WritableFiles, manifest: Manifest) -> None:
    """Bring the card up to date, and keep what its publisher added."""
    front, own_text = _publishers_parts(_read(files))
    front = front or _FRONT_MATTER
    if b"license_name:" not in front:  # The Hub wants one beside `other`.
        front = re.sub(rb"(?m)^license: *other *\n", _LICENCE, front)
    files.write(_README, [front, _readme(manifest).encode(), _OWN_TEXT, own_text])


def take_over_readme(source: Files, target: WritableFiles) -> bool:
    """Give a copy what the publisher added to the source's card; say if that was anything new."""
    (front, text), (own_front, own_text) = map(_publishers_parts, map(_read, (source, target)))
    front = own_front if own_front not in (b"", _FRONT_MATTER) else front or own_front
    if text.strip() in own_text:
        text = own_text
    elif own_text.strip() not in text:
        text += b"\n\n" + own_text
    is_new = (front or _FRONT_MATTER, text) != (own_front or _FRONT_MATTER, own_text)
    if is_new:
        target.write(_README, [front, _OWN_TEXT, text])
    return is_new


def _read(files: Files) -> bytes:
    try:
        return files.read(_README, _MOST_README_BYTES).replace(b"\r\n", b"\n")
    except (FileNotFoundError, Forbidden):
        return b""


def _publishers_parts(card: bytes) -> tuple[bytes, bytes]:
    """The front matter, which the Hub's forms edit, and the text below our own."""
    card = card.removeprefix(codecs.BOM_UTF8)
    front = match[0] if (match := re.match(rb"(?s)---\n.*?\n---\n", card)) else b""
    return front, card[len(front) :].rpartition(_OWN_TEXT.rstrip())[2].removeprefix(b"\n")


def metadata_files(manifest: Manifest) -> dict[str, bytes]:
    """The list of scenes and the Croissant metadata, by their path in the store."""
    scenes = _scene_list(manifest)
    croissant = _croissant(manifest, hashlib.sha256(scenes).hexdigest())
    return {_SCENES: scenes, "croissant.json": json.dumps(croissant, indent=2).encode()}


def _summary(manifest: Manifest) -> str:
    return (
        f"{counted(len(manifest.scenes), 'scene')} of {manifest.size[0]}x{manifest.size[1]} pixels "
        f"under {counted(len(manifest.illuminant_ids), 'illuminant')}, as seen by "
        f"{counted(len(manifest.cameras), 'camera')} and a multispectral sensor of "
        f"{counted(len(manifest.ms_sensor.names), 'channel')}, with the true colours as CIE XYZ."
    )


def _readme(manifest: Manifest) -> str:
    samples = len(manifest.illuminant_ids) * len(manifest.cameras)
    counts: dict[str, int] = {
        split: len(manifest.splits[split]) for split in SPLITS if split in manifest.splits
    }
    counts["all"] = len(manifest.scenes)
    counts_table = [(name, f"{count:,}", f"{count * samples:,}") for name, count in counts.items()]
    scene_credits = Counter(scene.credit or "not stated" for scene in manifest.scenes)
    credits = [(counted(n, "scene"), "", _SCENES, text, "") for text, n in scene_credits.items()]
    credits += [
        (role, credit.name, credit.source, credit.licence or "not stated", credit.citation)
        for role, credit in manifest.credits()
    ]
    settings = manifest.recipe.as_saved().items()
    count = len(manifest.held_lights.ids) if manifest.held_lights else 0
    held = f"Training leaves out the samples of {counted(count, 'held illuminant')}.\n\n" * bool(
        count
    )
    kind = "compact: it holds cubes, which mscc renders when they are read"
    return f"""
# A dataset for colour correction with a multispectral sensor

{_summary(manifest)}

The store is {kind if manifest.compact else "full: zarr and xarray read its images too"}.
Its digest is `{manifest.digest() or "not known until mscc-data verify has run"}`.

```python
import mscc_data

store = mscc_data.open("PATH_OR_URL")
sample = store.sample(store.scenes[0], camera=store.cameras[0], illuminant=store.illuminants[0])
```

## Counts

{markdown_table([("Split", "Scenes", "Samples"), *counts_table])}

{held}Arrays: {for_markdown(", ".join(filter(manifest.is_stored, manifest.arrays)))}.

## Recipe

{markdown_table([("Setting", "Value"), *((key, str(value)) for key, value in settings)])}

## Sources and licences

Each ingredient keeps its own terms, and they bind whoever uses this dataset.

{markdown_table([("Ingredient", "Name", "Source", "Licence", "Citation"), *credits])}

## Citation

Cite the digest above, the sources, and the paper that this kind of dataset comes from: {_PAPER}.

"""


def _scene_rows(manifest: Manifest) -> Iterator[tuple[str, ...]]:
    split_of = manifest.split_of()
    for scene in manifest.scenes:
        origin = (PurePosixPath(scene.source).name, scene.source_checksum, scene.credit)
        yield scene.name, split_of.get(scene.name, ""), *origin, " ".join(scene.flags)


def _scene_list(manifest: Manifest) -> bytes:
    rows = (map(for_spreadsheet, row) for row in _scene_rows(manifest))
    csv.writer(text := io.StringIO()).writerows([_SCENE_COLUMNS, *rows])
    return text.getvalue().encode()


def _croissant(manifest: Manifest, scenes_sha256: str) -> dict[str, Any]:
    licences = {credit.licence for _, credit in manifest.credits()}
    licences |= {scene.credit for scene in manifest.scenes}
    scene_list = {
        "@type": "cr:FileObject",
        "@id": _SCENES,
        "name": _SCENES,
        "contentUrl": _SCENES,
        "encodingFormat": "text/csv",
        "sha256": scenes_sha256,
    }
    arrays = [
        {
            "@type": "cr:FileSet",
            "@id": array,
            "name": array,
            "description": "A Zarr v3 array, with one shard for each row of scenes.csv.",
            "encodingFormat": "application/octet-stream",
            "includes": f"{array}/**",
        }
        for array in filter(manifest.is_stored, manifest.arrays)
    ]
    ids = [f"scenes/{column}" for column in _SCENE_COLUMNS]
    records = {
        "@type": "cr:RecordSet",
        "@id": "scenes",
        "name": "scenes",
        "field": [
            {"@type": "cr:Field", "@id": id, "name": column, "dataType": "sc:Text"}
            for id, column in zip(ids, _SCENE_COLUMNS, strict=True)
        ],
        # In place: mlcroissant finds no file beside a URL, and reads a CSV's 001 as 1.
        "data": [dict(zip(ids, row, strict=True)) for row in _scene_rows(manifest)],
    }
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
        "distribution": [scene_list, *arrays],
        "recordSet": [records],
    }


def _croissant_context() -> dict[str, Any]:
    """The JSON-LD context that Croissant 1.0 prescribes."""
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
