"""What a layer remembers of the file that it came from."""

from dataclasses import dataclass, replace
from uuid import uuid4

from ...files import Picture, arrays
from ...files.picture import Metadata

KEY = "edgewise_file"


class _Handle(str):
    """An id that carries a picture along for as long as a layer holds it.

    Printed, pickled or written as JSON it is only the id, so a DICOM header cannot leak.
    """

    picture: Picture

    def __deepcopy__(self, _: object) -> "_Handle":
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def handle_for(picture: Picture) -> str:
    handle = _Handle(uuid4().hex)
    handle.picture = replace(picture, data=arrays.placeholder(picture.data), levels=())
    return handle


@dataclass(frozen=True)
class Provenance:
    """``picture`` has no pixels. ``index`` is the layer's channel, or ``None`` if it has all."""

    image: str
    picture: Picture
    index: int | None


def provenance_of(metadata: Metadata) -> Provenance | None:
    entry = metadata.get(KEY)
    if isinstance(entry, dict) and isinstance(handle := entry.get("image"), _Handle):
        return Provenance(str(handle), handle.picture, entry["index"])
    return None
