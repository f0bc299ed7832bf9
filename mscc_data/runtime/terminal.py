"""The terminal behaviour that all commands share.

Results go to standard output, as text, a table or JSON. Log messages go to standard error. A
problem that the user can fix ends the command with one message and no traceback.
"""

import errno
import io
import json
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import click

from mscc_data.runtime.errors import MsccError, is_out_of_memory
from mscc_data.runtime.progress import log, log_warnings
from mscc_data.runtime.text import for_terminal

# A command needs less memory if the user lowers one of these options.
_MEMORY_OPTIONS = ("--batch-size", "--crop", "--size", "--workers")
_EXIT_CODE_INTERRUPTED = 130  # The shells' convention: 128 plus the number of SIGINT.
_PARSING_WARNINGS = "mscc.parsing_warnings"  # A key of click's `Context.meta`.

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class Command(click.Command):
    """A click command that shows mscc's log, and reports expected errors without a traceback."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.context_settings.setdefault("help_option_names", ["-h", "--help"])
        self.context_settings.setdefault("show_default", True)
        self.context_settings.setdefault("max_content_width", 100)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse the command line, and note each option of which click drops a value."""
        values, _, given_parameters = self.make_parser(ctx).parse_args(list(args))
        ctx.meta[_PARSING_WARNINGS] = [
            f"{parameter.opts[-1]} takes one value, but was given {count} times. Only the last, "
            f'"{values[parameter.name]}", is used'
            for parameter, count in Counter(given_parameters).items()
            if count > 1 and parameter.name and _takes_one_value(parameter)
        ]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command with logging on, and turn each expected error into one message."""
        # On Windows, redirected output is encoded as cp1252, which lacks most characters.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        handler = _StandardErrorHandler()
        previous_level = log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            log_warnings(ctx.meta.get(_PARSING_WARNINGS, ()))
            return super().invoke(ctx)
        except MsccError as error:
            raise click.ClickException(for_terminal(str(error))) from error
        except Exception as error:
            if is_out_of_memory(error):
                raise click.ClickException(self._out_of_memory_message()) from error
            # A broken pipe is left to click, which ends quietly when the output's reader has gone.
            if isinstance(error, OSError) and error.errno != errno.EPIPE:
                raise click.ClickException(for_terminal(_os_error_message(error))) from error
            raise
        except KeyboardInterrupt:
            click.echo("\nInterrupted. Finished work is kept: run the command again.", err=True)
            ctx.exit(_EXIT_CODE_INTERRUPTED)
        finally:
            log.removeHandler(handler)
            log.setLevel(previous_level)

    def _out_of_memory_message(self) -> str:
        """Return a message that names this command's options for using less memory."""
        option_names = [name for parameter in self.params for name in parameter.opts]
        memory_options = [name for name in option_names if name in _MEMORY_OPTIONS]
        advice = f", or lower {' or '.join(memory_options)}" if memory_options else ""
        return f"memory ran out. Free some memory{advice}. Finished work is kept."


class _StandardErrorHandler(logging.Handler):
    """A log handler that prints to standard error, with control characters escaped."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # `sys.stderr` is looked up for each record, because a progress bar replaces the stream in
        # order to print messages above the bar.
        print(prefix + for_terminal(record.getMessage()), file=sys.stderr, flush=True)


def _takes_one_value(parameter: click.Parameter) -> bool:
    return isinstance(parameter, click.Option) and not (parameter.multiple or parameter.is_flag)


def _os_error_message(error: OSError) -> str:
    """Describe an error of the operating system by its file, its cause and a remedy."""
    prefix = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{prefix}the disk is full. Free some space, and run the command again."
    return f"{prefix}{error.strerror or error}. Check the path and its permissions."


def format_examples(*command_lines: str) -> str:
    """Format example command lines as the epilog of a command's help."""
    # click does not re-wrap a paragraph that starts with "\b".
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in command_lines)


def print_text(text: str) -> None:
    """Print a result, escaping any control characters that came with names from users' files."""
    click.echo(for_terminal(text))


def print_json(value: object) -> None:
    """Print a result as JSON, for other programs to read."""
    click.echo(json.dumps(value, indent=2))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns. Each row stays on one line, for tools such as grep."""
    escaped_rows = []
    for row in rows:
        escaped_rows.append([for_terminal(cell).replace("\n", "\\n") for cell in row])
    columns = zip(*escaped_rows, strict=True)
    widths = [max(len(cell) for cell in column) for column in columns]
    for row in escaped_rows:
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo(line.rstrip())
