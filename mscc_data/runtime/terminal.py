"""What every command shares: one-line errors, notices on standard error, tables and JSON."""

import errno
import io
import json
import logging
import sys
from collections.abc import Sequence
from typing import Any

import click

from mscc_data.runtime.errors import MsccError, is_lack_of_memory
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import for_terminal

_SPARING = ("--batch-size", "--crop", "--size", "--workers")

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class Command(click.Command):
    """A command that shows progress, and ends a user's mistake with one message."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.context_settings.setdefault("help_option_names", ["-h", "--help"])
        self.context_settings.setdefault("show_default", True)
        self.context_settings.setdefault("max_content_width", 100)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it is cp1252.
            sys.stdout.reconfigure(errors="backslashreplace")
        handler, level = _Notices(), log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except MsccError as error:
            raise click.ClickException(for_terminal(str(error))) from error
        except Exception as error:
            if is_lack_of_memory(error):
                raise click.ClickException(self._without_memory()) from error
            # click ends quietly when the reader of the output has gone.
            if not isinstance(error, OSError) or error.errno == errno.EPIPE:
                raise
            raise click.ClickException(for_terminal(_explain(error))) from error
        except KeyboardInterrupt:
            click.echo("\nInterrupted. Finished work is kept: run the command again.", err=True)
            ctx.exit(130)
        finally:
            log.removeHandler(handler)
            log.setLevel(level)

    def _without_memory(self) -> str:
        own = [name for option in self.params for name in option.opts if name in _SPARING]
        lower = f", or lower {' or '.join(own)}" * bool(own)
        return f"memory ran out. Free some{lower}. Finished work is kept."


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # Looked up each time, since a progress bar swaps the stream to print above itself.
        print(prefix + for_terminal(record.getMessage()), file=sys.stderr, flush=True)


def _explain(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{place}the disk is full. Free some space, and run the command again."
    return f"{place}{error.strerror or error}. Check the path and its permissions."


def examples(*lines: str) -> str:
    """A command's epilog, whose lines click leaves as they are."""
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


def print_text(text: str) -> None:
    """Print a result that may hold users' names."""
    click.echo(for_terminal(text))


def print_json(value: object) -> None:
    """Print a result for programs."""
    click.echo(json.dumps(value, indent=2))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns, unwrapped, so that they can be searched and cut."""
    cells = [[for_terminal(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo(line.rstrip())
