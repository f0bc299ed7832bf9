"""The saved form of notes in JSON: their texts, and one table of each text's code and level.

The texts stand where every release has put them, so the table is an addition that earlier releases
ignore. A store from such a release has no table. Its notes get their codes when the store is read,
from the sentences that those releases wrote. No other code in mscc reads the words of a note.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

from mscc_data.note import Level, Note

StructType = TypeVar("StructType", bound=msgspec.Struct)

NoteTable = dict[str, tuple[str, Level]]
"""The code and the level of each note, by the note's text."""

# The sentences of earlier releases whose codes mscc depends on. The first match counts.
_RELEASED_SENTENCES = (
    (re.compile(r"has BJTU-UVA's layout: 397\.32 to 1003\.58 nm\Z"), "bjtu-uva-even-layout"),
    (re.compile(r"has BJTU-UVA's layout"), "bjtu-uva-layout"),
    (re.compile(r"has KAUST's layout"), "kaust-layout"),
)
# The note of a quality flag starts with the flag, as in "saturation: ...".
_RELEASED_FLAG_PREFIX = re.compile(r"([a-z-]+): ")


class _WithNoteTable(msgspec.Struct):
    """A view of any JSON object that decodes only its table of notes."""

    note_codes: NoteTable = {}


def encode_with_notes(value: msgspec.Struct) -> bytes:
    """Encode a struct as a JSON object, with the key `note_codes` if the struct holds notes."""
    table: NoteTable = {}

    def encode_note(note: Note) -> str:
        table[note.text] = (note.code, note.level)
        return note.text

    content = msgspec.json.encode(value, enc_hook=encode_note)
    if not table:
        return content
    members = msgspec.json.decode(content, type=dict[str, msgspec.Raw])
    return msgspec.json.encode({**members, "note_codes": table})


def decode_with_notes(content: bytes | msgspec.Raw, struct_type: type[StructType]) -> StructType:
    """Decode what `encode_with_notes` wrote, or what an earlier release wrote without the table."""
    table = msgspec.json.decode(content, type=_WithNoteTable).note_codes
    return msgspec.json.decode(
        content, type=struct_type, dec_hook=lambda _, text: _decode_note(text, table)
    )


def _decode_note(text: Any, table: Mapping[str, tuple[str, Level]]) -> Note:
    """Turn a saved text into a note, with the code and the level that the table lists."""
    if not isinstance(text, str):
        raise TypeError("a note must be text")
    if text not in table:
        return _migrate_note(text)
    code, level = table[text]
    return Note(code, level, text)


def _migrate_note(text: str) -> Note:
    """Give a code and a level to a sentence from a store that has no table."""
    for pattern, code in _RELEASED_SENTENCES:
        if pattern.match(text):
            return Note.info(code, text)
    if flag_match := _RELEASED_FLAG_PREFIX.match(text):
        return Note.warning(flag_match[1], text)
    if text.startswith("assumed"):
        return Note.warning("uncoded", text)
    return Note.info("uncoded", text)
