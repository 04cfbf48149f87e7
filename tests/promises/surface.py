"""Everything that a program can be written against, as plain data."""

import contextlib
import dataclasses
import inspect
import io
import re
from importlib import metadata

from npe2 import PluginManifest

import napari_edgewise as ew

FILTERS = [
    name for name in ew.__all__ if "full_output" in inspect.signature(getattr(ew, name)).parameters
]


def edgewise(*words):
    """Run the installed command, and return its exit status and what it printed."""
    (entry,) = metadata.entry_points(group="console_scripts", name="edgewise")
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            status = entry.load()([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return status, printed.getvalue()


def _arguments(public):
    """For each argument, its position if it has one, and its default."""
    parameters = inspect.signature(public).parameters.values()
    return {
        each.name: [None if each.kind is each.KEYWORD_ONLY else index, repr(each.default)]
        for index, each in enumerate(parameters)
    }


def _flags(*words):
    """Each flag, and each ``flag=choice``."""
    usage = " ".join(edgewise(*words, "--help")[1].split())
    flags = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage))
    for flag, choices in re.findall(r"(--[\w-]+) \{([^}]*)\}", usage):
        flags |= {f"{flag}={choice}" for choice in choices.split(",")}
    return sorted(flags)


def describe():
    manifest = PluginManifest.from_distribution("napari-edgewise").contributions
    commands = [(), ("demo",), ("run",), *(("run", name) for name in FILTERS)]
    return {
        "arguments": {name: _arguments(getattr(ew, name)) for name in ew.__all__},
        "fields": {
            kind.__name__: [field.name for field in dataclasses.fields(kind)]
            for kind in (ew.NoiseModel, ew.Result)
        },
        "flags": {" ".join(["edgewise", *words]): _flags(*words) for words in commands},
        "manifest": {
            "commands": [command.id for command in manifest.commands],
            "widgets": [f"{w.command}={w.display_name}" for w in manifest.widgets],
            "samples": [sample.key for sample in manifest.sample_data],
            "extras": metadata.metadata("napari-edgewise").get_all("Provides-Extra"),
        },
    }
