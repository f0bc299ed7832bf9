"""How notes are saved in JSON: as their texts, beside one table of each text's code and level.

The texts stand where every release has put them, so the table is an addition that earlier releases
ignore. Their stores have no table. `_migrated` gives the notes of such a store their codes, once,
from the sentences that those releases wrote. Nothing else in mscc reads a note's words.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

from mscc_data.note import Level, Note

Saved = TypeVar("Saved", bound=msgspec.Struct)
NoteTable = dict[str, tuple[str, Level]]

# The released sentences that later code depends on, with their codes. The first match counts.
_RELEASED_SENTENCES = (
    (re.compile(r"has BJTU-UVA's layout: 397\.32 to 1003\.58 nm\Z"), "bjtu-uva-even-layout"),
    (re.compile(r"has BJTU-UVA's layout"), "bjtu-uva-layout"),
    (re.compile(r"has KAUST's layout"), "kaust-layout"),
)
_RELEASED_FLAG = re.compile(r"([a-z-]+): ")


class _WithNoteTable(msgspec.Struct):
    note_codes: NoteTable = {}


def encode_with_notes(value: msgspec.Struct) -> bytes:
    """Encode a struct as a JSON object, with the key `note_codes` if the struct holds notes."""
    table: NoteTable = {}

    def text_of(note: Note) -> str:
        table[note.text] = (note.code, note.level)
        return note.text

    content = msgspec.json.encode(value, enc_hook=text_of)
    if not table:
        return content
    members = msgspec.json.decode(content, type=dict[str, msgspec.Raw])
    return msgspec.json.encode({**members, "note_codes": table})


def decode_with_notes(content: bytes | msgspec.Raw, kind: type[Saved]) -> Saved:
    """Decode what `encode_with_notes` wrote, or what an earlier release wrote without the table."""
    table = msgspec.json.decode(content, type=_WithNoteTable).note_codes
    return msgspec.json.decode(content, type=kind, dec_hook=lambda _, text: _note(text, table))


def _note(text: Any, table: Mapping[str, tuple[str, Level]]) -> Note:
    if not isinstance(text, str):
        raise TypeError("a note must be text")
    if text not in table:
        return _migrated(text)
    code, level = table[text]
    return Note(code, level, text)


def _migrated(text: str) -> Note:
    """Give a code and a level to a sentence from a store that has no table."""
    for pattern, code in _RELEASED_SENTENCES:
        if pattern.match(text):
            return Note.info(code, text)
    if flag := _RELEASED_FLAG.match(text):
        return Note.warning(flag[1], text)
    if text.startswith("assumed"):
        return Note.warning("uncoded", text)
    return Note.info("uncoded", text)
