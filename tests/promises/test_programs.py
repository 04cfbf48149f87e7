"""A program written against a release keeps working."""

import json

import pytest
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name
from promises import surface
from promises.releases import every_release


@pytest.fixture(scope="module")
def today():
    return surface.describe()


def released(release, part):
    return json.loads((release / "surface.json").read_text())[part]


@every_release
def test_functions_keep_their_arguments_and_gain_only_optional_ones(release, today):
    for name, arguments in released(release, "arguments").items():
        now = today["arguments"][name]
        assert {key: now.get(key) for key in arguments} == arguments, name
        assert not [key for key in now.keys() - arguments.keys() if "_empty" in now[key][1]], name


@every_release
@pytest.mark.parametrize("part", ["fields", "flags", "manifest"])
def test_nothing_named_is_taken_away(release, part, today):
    for group, names in released(release, part).items():
        assert names and set(names) <= set(today[part][group]), group


def test_every_command_of_the_manifest_can_be_imported():
    for command in PluginManifest.from_distribution("napari-edgewise").contributions.commands:
        assert callable(import_python_name(command.python_name)), command.id
