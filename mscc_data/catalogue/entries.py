"""The entries of the TOML files in `sensors/`, `illuminants/` and `manifests/`."""

import functools
import re
import tomllib
import unicodedata
from typing import Any, Literal, get_args
from urllib.parse import quote

import msgspec

from mscc_data.catalogue.shipped import shipped_folder
from mscc_data.credit import Credit
from mscc_data.numerics.seeding import keyed_number
from mscc_data.runtime.errors import MsccError, unknown_name

Section = Literal[
    "camera", "ms-sensor", "illuminants", "surfaces", "homographies", "split", "weights"
]


class Entry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Something with a name: `files` to download, with their SHA-256, or a built-in `model`."""

    name: str
    title: str
    licence: str
    citation: str = ""
    kind: str = ""
    default: bool = False
    base_urls: tuple[str, ...] = ()
    folder: str = ""
    files: dict[str, str] = {}
    wavelengths: tuple[float, float, float] | None = None
    model: dict[str, Any] = {}
    fingerprint: str = ""
    """Of curves that the paper used, so that they are known without a download."""
    mirror_folder: str = ""
    """Where its repository lies in a mirror and in the cache, unless it is the paper's."""
    labels: str = ""
    """Of lights: the variable of a MATLAB file, or another of its files, that names each."""
    skip: int = 0
    """How many curves at the start of its file are no part of it."""
    parts: dict[str, list[int]] = {}
    """Of a set that is gathered from others: by their name, the ids that it takes."""
    aliases: tuple[str, ...] = ()
    """Of a camera: the makes and models that its raw files state, where `title` is not that."""
    unusual: bool = False
    """Of a camera: it is modified, or has no colour filters, so others' curves are unlike its."""
    channels: tuple[str, ...] = ()
    """Of an MS sensor: its maker's names for its channels."""
    sampled: bool = False
    """Of lights: a recipe takes their values at its wavelengths, not their means around those."""

    @property
    def source(self) -> str:
        """The URL of its file or folder."""
        if self.model:
            return "built in"
        if self.parts:
            return f"gathered from {', '.join(self.parts)}"
        path = self.path(*self.files) if len(self.files) == 1 else self.folder
        return f"{self.base_urls[0]}/{quote(path)}"

    @property
    def credit(self) -> Credit:
        """What a store keeps of this entry."""
        return Credit(self.name, self.title, self.kind, self.source, self.licence, self.citation)

    def path(self, file: str) -> str:
        """Where one of its files lies below a base URL."""
        return f"{self.folder}/{file}" if self.folder else file

    def mirrored(self, file: str) -> str:
        """Where it lies in a mirror, and in the cache."""
        return f"{self.mirror_folder}/{self.path(file)}".lstrip("/")


def entries(section: Section) -> dict[str, Entry]:
    """A section's entries by name."""
    return _catalogue()[section]


def defaults(section: Section, builtin: bool) -> list[str]:
    """The names that are used when none is given."""
    chosen = (entry for entry in entries(section).values() if entry.default)
    return [entry.name for entry in chosen if bool(entry.model) == builtin]


def find_entry(section: Section, name: str, builtin: bool = False) -> Entry:
    """The entry of a name, however it is spelt. With `builtin`, it must need no download."""
    known = entries(section)
    if (entry := known.get(slug(name))) is None:
        remedy = "`mscc-data list` shows all, and no file has that path"
        raise unknown_name(section.replace("ms-", "MS "), name, known, remedy)
    if builtin and not entry.model:
        raise MsccError(
            f"{entry.name} has to be downloaded, but --builtin promises no download. Leave out "
            f"--builtin, or choose {' or '.join(defaults(section, True))}."
        )
    return entry


def slug(title: str) -> str:
    """`Canon EOS_R` as `canon-eos-r`: a name that is safe in paths and URLs."""
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", plain.lower())
    return "-".join(words)[:120] or f"curves-{keyed_number(title) % 2**32:08x}"


def _entry(keys: dict[str, Any]) -> Entry:
    if place := keys.pop("github", None):  # OWNER/REPOSITORY/COMMIT
        keys["base_urls"] = [f"https://raw.githubusercontent.com/{place}"]
        keys["mirror_folder"] = f"other/{place.rpartition('/')[0]}"
    return msgspec.convert(keys, Entry)


@functools.cache
def _catalogue() -> dict[str, dict[str, Entry]]:
    sections: dict[str, dict[str, Entry]] = {section: {} for section in get_args(Section)}
    for folder in ("sensors", "illuminants", "manifests"):
        for path in sorted(shipped_folder(folder).glob("*.toml")):
            try:
                tables = tomllib.loads(path.read_text("utf-8-sig"))
                shared = tables.pop("shared", {})
                for section, named in tables.items():
                    for name, keys in named.items():
                        entry = _entry({**shared, **keys, "name": slug(name)})
                        sections[section][entry.name] = entry
            except (ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
                raise MsccError(
                    f"{path} is not a valid catalogue: {error}. Write each entry like the others."
                ) from error
    return sections
