import json

import pytest

from napari_edgewise.batch import recipe
from napari_edgewise.batch.recipe import Step

# As version 1 is stored. It must load in every release.
STORED = """{
  "format": "edgewise-recipe", "version": 1,
  "steps": [
    {"filter": "rank_order", "params": {"lambdas": [0, 0, 1]}, "use_spacing": true},
    {"filter": "lee", "params": {"strength": 1.5}, "volume": true}
  ]
}"""
STEPS = [Step("rank_order", {"lambdas": (0, 0, 1)}), Step("lee", {"strength": 1.5}, volume=True)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_loads_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "r.json").write_text(STORED, encoding=encoding, newline=newline)
    assert recipe.load(tmp_path / "r.json") == STEPS


def test_round_trip(tmp_path):
    recipe.save(STEPS, tmp_path / "r.json")
    assert recipe.load(tmp_path / "r.json") == STEPS
    assert json.loads((tmp_path / "r.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"lee"', '"os.system"', "os.system"),
        ('"strength"', '"strenght"', "strenght"),
        ('"strength"', '"progress"', "progress"),
        ('"volume": true', '"colour": true', "colour"),
        ('"volume": true', '"volume": "no"', "volume"),
        ('"version": 1', '"version": 7', "version 7"),
        ('"version": 1', '"version": "1"', "no quotation marks"),
        ('"version": 1', '"version": 1, "author": 1', "author"),
        ("1.5", "-1", "strength"),
        ("1.5", '1, "strength": 2', "twice"),
        ("1.5", "1,5", "not valid JSON"),
    ],
)
def test_errors_name_the_cause(tmp_path, old, new, cause):
    (tmp_path / "r.json").write_text(STORED.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        recipe.load(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([{"filter": "lee"}] * 100_000, "limit is 100"),
        ([{"filter": "lee", "params": dict.fromkeys(map(str, range(100_000)))}], "Unknown key"),
        ([{"filter": "lee", "params": {"axes": json.loads("[" * 99 + "]" * 99)}}], "nested"),
        ([{"filter": "x" * 100_000}], "xxx"),
    ],
)
def test_monsters_are_refused_in_few_words(tmp_path, steps, cause):
    (tmp_path / "r.json").write_text(json.dumps(recipe.to_data([]) | {"steps": steps}))
    with pytest.raises(ValueError, match=cause) as refusal:
        recipe.load(tmp_path / "r.json")
    assert len(str(refusal.value)) <= 400
