"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import os
import sys
import warnings
from typing import Any

import typer

from qnsym import escaping
from qnsym.cli import models, research, sizing
from qnsym.errors import QnsymError, QnsymWarning

app = typer.Typer(
    help="Queueing-network approximations, written once as symbolic equations.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(models.solve, models.latex, models.methods, models.export, models.convert),
    *(research.fit, research.compare, research.sweep, sizing.size, research.reproduce),
):
    app.command()(command)


def _show_warning(message: Any, category: type[Warning], *where: Any) -> None:
    print(f"warning: {escaping.terminal(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Importing SymPy makes very many objects and no garbage; collecting it would take a third of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's encoding
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            warnings.simplefilter("default", QnsymWarning)
            app(arguments, prog_name="qnsym")
    except QnsymError as error:
        print(f"error: {escaping.terminal(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        print("error: out of memory; use a smaller model, or a cheaper method", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:  # as when the output goes to `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
