"""Notes that tell the user what mscc assumed, converted or left out when it read a file."""

from typing import Literal, Self

Level = Literal["info", "warning"]


class Note(str):
    """A remark on how a file was read, with a code for programs and a text for people.

    Programs decide by `code` and `level`, never by the text, whose wording may change. A note is
    also the string of its text, so it prints, joins and compares as that string does.

    Parameters
    ----------
    code
        What happened, in lower-case words joined by hyphens, such as ``"wavelength-unit"``.
    level
        ``"warning"`` if mscc assumed something that may be wrong, or found a sign of a fault.
        ``"info"`` if mscc only reports what it did.
    text
        What happened, in words for a person, as a clause without a full stop.

    Attributes
    ----------
    code, level, text
        The values that the note was made with.

    Examples
    --------
    >>> scene = mscc_data.read_scene("leaf.hdr")
    >>> [note.text for note in scene.notes if note.level == "warning"]
    ['assumed that the wavelengths are in micrometres, by their size']
    """

    code: str
    level: Level

    def __new__(cls, code: str, level: Level, text: str) -> Self:
        """Create the string here, since a string cannot be changed in `__init__`."""
        note = super().__new__(cls, text)
        note.code = code
        note.level = level
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[str, Level, str]]:
        """Keep the code and the level when a note is copied, or sent to another process."""
        return type(self), (self.code, self.level, self.text)

    @classmethod
    def info(cls, code: str, text: str) -> Self:
        """Make a note of the level ``"info"``.

        Parameters
        ----------
        code
            What happened, in lower-case words joined by hyphens, such as ``"band-averaged"``.
        text
            What happened, in words for a person, as a clause without a full stop.

        Returns
        -------
        Note
            A note that reports what mscc did.
        """
        return cls(code, "info", text)

    @classmethod
    def warning(cls, code: str, text: str) -> Self:
        """Make a note of the level ``"warning"``.

        Parameters
        ----------
        code
            What happened, in lower-case words joined by hyphens, such as ``"wavelength-unit"``.
        text
            What happened, in words for a person, as a clause without a full stop.

        Returns
        -------
        Note
            A note that the user should check.
        """
        return cls(code, "warning", text)

    @property
    def text(self) -> str:
        """The note's words, as a plain string."""
        return str(self)
