"""Warnings on options that have no effect.

An option with a value that cannot be right is refused where the value is parsed. A valid option
without an effect gives only a warning, so that one set of options can serve several methods.
"""

from collections.abc import Mapping

from mscc_data.runtime.progress import log


def warn_of_empty_options(values: Mapping[str, object]) -> None:
    """Warn of the options, given by name, whose value is empty, as an unset shell variable is."""
    empty = {option: isinstance(value, str) and not value for option, value in values.items()}
    warn_of_unused_options(empty, "an empty value was given")


def warn_of_unused_options(values: Mapping[str, object], reason: str) -> None:
    """Warn that those of the options, given by name, that have a value are ignored."""
    if given := [option for option, value in values.items() if value]:
        verb = "is" if len(given) == 1 else "are"
        log.warning("%s %s ignored, because %s.", " and ".join(given), verb, reason)
