"""The folders that record.py wrote, each named after the commit that made it."""

from pathlib import Path

import pytest

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/surface.json")]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
