"""The ``edgewise`` command."""

import argparse
import io
import sys
from importlib import import_module

from . import __version__

_COMMANDS = {"demo": ".plugin.opening.demo", "run": ".batch.command"}


def main(words: list[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:  # a name that the console cannot show must stop nothing
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(prog="edgewise", description="Edge-preserving denoising.")
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument(
        "command", choices=list(_COMMANDS), help="demo: show a result in napari; run: filter files"
    )
    parser.add_argument("words", nargs=argparse.REMAINDER, help='see "edgewise COMMAND --help"')
    arguments = parser.parse_args(words)
    try:
        return import_module(_COMMANDS[arguments.command], __package__).main(arguments.words)
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"edgewise: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("edgewise: stopped. Run the same command again to go on.", file=sys.stderr)
        return 130
