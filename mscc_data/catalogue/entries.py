"""Reading the catalogue's entries from the TOML files that ship with mscc.

The files are in `sensors/`, `illuminants/` and `manifests/`. A table such as `[camera.canon-r5]` is
the entry `canon-r5` of the *section* `camera`, and its keys are the attributes of `Entry`. There
are two shorthands:

- A table `[shared]` gives default keys to every entry of its file.
- The key ``github = "OWNER/REPOSITORY/COMMIT"`` sets both `base_urls` and `mirror_folder`.
"""

import functools
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args
from urllib.parse import quote

import msgspec

from mscc_data.catalogue.shipped import shipped_folder
from mscc_data.credit import Credit, Origin
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.runtime.errors import MsccError, unknown_name_error

Section = Literal[
    "camera", "ms-sensor", "illuminants", "surfaces", "homographies", "split", "weights"
]

_MAX_SLUG_LENGTH = 120


class Entry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One named item of the catalogue.

    Its values come from `files` that are downloaded, from a built-in `model`, or from `parts` of
    other entries.

    Attributes
    ----------
    name, title, licence, citation, kind
        As in `Credit`.
    default
        Whether the entry is used when the user names no entry of its section.
    base_urls
        The URLs that the files can be downloaded from, in the order in which they are tried.
    folder
        The folder that holds the files, relative to a base URL.
    files
        The SHA-256 of each file, by the file's name. Curves are read from the first file.
    wavelengths
        The first wavelength, the last and the step, in nm, for a file that states none.
    model
        The parameters from which a built-in entry is computed. It is empty for any other entry.
    fingerprint
        The fingerprint of curves that the paper used, so that they are recognised without a
        download.
    mirror_folder
        The folder that stands for the base URL in a mirror and in the cache. It is empty for the
        paper's repository.
    labels
        For illuminants: where their titles are. It is the name of a CSV file among `files`, or of a
        variable in the MATLAB file that holds the curves.
    skip
        For illuminants: how many curves at the start of the file do not belong to the set.
    origins
        For illuminants: the ids that are `measured` and those that are `modelled`, each as text
        such as ``"0-11,51"``.
    parts
        For a set of illuminants that is gathered from other sets: the ids that it takes from each
        set, by that set's name.
    aliases
        For a camera: the makes and models that its raw files state, if they differ from `title`.
    unusual
        For a camera: whether it is modified or has no colour filters, so that its curves say little
        about other cameras.
    channels
        For an MS sensor: its maker's names for the channels.
    sampled
        For illuminants: whether a recipe takes their values at its wavelengths, instead of their
        means over the bands around those wavelengths.
    """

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
    mirror_folder: str = ""
    labels: str = ""
    skip: int = 0
    origins: dict[Origin, str] = {}
    parts: dict[str, list[int]] = {}
    aliases: tuple[str, ...] = ()
    unusual: bool = False
    channels: tuple[str, ...] = ()
    sampled: bool = False

    @property
    def source(self) -> str:
        """The URL of the entry's only file or of its folder, or a phrase if it has no files."""
        if self.model:
            return "built in"
        if self.parts:
            return f"gathered from {', '.join(self.parts)}"
        path = self.path(*self.files) if len(self.files) == 1 else self.folder
        return f"{self.base_urls[0]}/{quote(path)}"

    @property
    def credit(self) -> Credit:
        """The entry's name, source and licence, as a store records them."""
        return Credit(self.name, self.title, self.kind, self.source, self.licence, self.citation)

    def path(self, file: str) -> str:
        """Return the path of one of the entry's files, relative to a base URL."""
        return f"{self.folder}/{file}" if self.folder else file

    def mirror_path(self, file: str) -> str:
        """Return the path of one of the entry's files, relative to a mirror or to the cache."""
        return f"{self.mirror_folder}/{self.path(file)}".lstrip("/")


def entries(section: Section) -> dict[str, Entry]:
    """Return the entries of one section of the catalogue, by name."""
    return _catalogue()[section]


def default_names(section: Section, builtin: bool) -> list[str]:
    """List the names that are used when the user gives none.

    Parameters
    ----------
    section
        The section of the catalogue.
    builtin
        Whether to list the defaults that are built in, instead of those that are downloaded.

    Returns
    -------
    list of str
        The names, in the catalogue's order.
    """
    default_entries = (entry for entry in entries(section).values() if entry.default)
    return [entry.name for entry in default_entries if bool(entry.model) == builtin]


def find_entry(section: Section, name: str, builtin: bool = False) -> Entry:
    """Look up an entry of the catalogue.

    Parameters
    ----------
    section
        The section to search.
    name
        The entry's name, in any case and with any separators: ``"Canon R5"`` finds `canon-r5`.
    builtin
        Whether to refuse an entry that has to be downloaded.

    Returns
    -------
    Entry
        The entry. None of its files is downloaded yet.

    Raises
    ------
    MsccError
        If the section has no such entry, or if `builtin` refuses the entry.
    """
    section_entries = entries(section)
    entry = section_entries.get(slug(name))
    if entry is None:
        remedy = "give a name that `mscc-data list` shows, or the path of an existing file"
        raise unknown_name_error(section.replace("ms-", "MS "), name, section_entries, remedy)
    if builtin and not entry.model:
        raise MsccError(
            f"{entry.name} has to be downloaded, but --builtin allows no downloads. Leave out "
            f"--builtin, or choose {' or '.join(default_names(section, builtin=True))}."
        )
    return entry


def slug(title: str) -> str:
    """Turn a title into a name that is safe in paths and URLs.

    Returns
    -------
    str
        Lower-case letters, digits and hyphens: `Canon EOS_R` gives `canon-eos-r`. A title without
        any Latin letter or digit gives `curves-` and a hash of the title.
    """
    # NFKD separates a letter from its accent, so that only the accent is dropped.
    ascii_title = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", ascii_title.lower())
    if not words:
        return f"curves-{hash_to_integer(title) % 2**32:08x}"
    return "-".join(words)[:_MAX_SLUG_LENGTH]


@functools.cache
def _catalogue() -> dict[str, dict[str, Entry]]:
    """Read all the shipped files once, and return their entries by section and name."""
    sections: dict[str, dict[str, Entry]] = {section: {} for section in get_args(Section)}
    for folder in ("sensors", "illuminants", "manifests"):
        for path in sorted(shipped_folder(folder).glob("*.toml")):
            try:
                for section, entry in _read_entries(path):
                    sections[section][entry.name] = entry
            except (ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
                raise MsccError(
                    f"{path} is not a valid catalogue: {error}. Write each entry like the others."
                ) from error
    return sections


def _read_entries(path: Path) -> Iterator[tuple[str, Entry]]:
    """Yield each entry of one TOML file, with the name of its section."""
    sections = tomllib.loads(path.read_text("utf-8-sig"))
    shared_keys = sections.pop("shared", {})
    for section, tables in sections.items():
        for name, keys in tables.items():
            yield section, _parse_entry({**shared_keys, **keys, "name": slug(name)})


def _parse_entry(keys: dict[str, Any]) -> Entry:
    """Check the keys of one table, after expanding the shorthand `github`."""
    if repository_and_commit := keys.pop("github", None):
        repository = repository_and_commit.rpartition("/")[0]
        keys["base_urls"] = [f"https://raw.githubusercontent.com/{repository_and_commit}"]
        keys["mirror_folder"] = f"other/{repository}"
    return msgspec.convert(keys, Entry)
