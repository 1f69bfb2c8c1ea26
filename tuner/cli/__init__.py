"""The `tuner` command. Each module here imports what it needs inside its functions, so that --help is instant."""

import atexit
import gc
import os
import sys

import typer

from tuner.cli import browse, export, fit, identify, run
from tuner.errors import InputError, TunerError
from tuner.runs.workers import GARBAGE_THRESHOLDS
from tuner.spelling import SPELL_OUT

app = typer.Typer(
    help="Tune and compare PID, fuzzy and state-feedback controllers. Start with: tuner run quadruple-tank",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command("run")(run.run)
app.command("analyze")(browse.analyze)
app.command("list")(browse.list_shipped)
app.command("init")(browse.init)
app.command("identify")(identify.identify)
app.command("fit")(fit.fit)
app.command("export")(export.export)
app.command("report")(run.report)
app.command("schema")(browse.schema)


def main() -> None:
    """Exit status: 0 done, 2 the user's input is wrong, 1 anything else."""
    # Before NumPy starts its threads: the work is spread over processes instead.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(*GARBAGE_THRESHOLDS)
    atexit.register(gc.freeze)  # Or Python spends half a second on freeing what the system is about to.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)  # A Windows pipe cannot encode every unit and symbol.
    try:
        app(prog_name="tuner")
    except (TunerError, OSError) as error:
        message = "".join(c if c.isprintable() or c == "\n" else "?" for c in str(error))
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
