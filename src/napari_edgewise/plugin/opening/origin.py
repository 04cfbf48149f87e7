"""What a layer remembers of the file that it came from."""

from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

from ...files import Picture, arrays

KEY = "edgewise_file"


class _Ticket(str):
    """An id that carries a picture along for as long as a layer holds it.

    Printed, pickled or written as JSON it is only the id, so a DICOM header cannot leak.
    """

    picture: Picture

    def __deepcopy__(self, _: Any) -> "_Ticket":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def ticket_for(picture: Picture) -> str:
    ticket = _Ticket(uuid4().hex)
    ticket.picture = replace(picture, data=arrays.stand_in(picture.data), levels=())
    return ticket


@dataclass(frozen=True)
class Origin:
    """``picture`` has no pixels. ``index`` is the layer's channel, or ``None`` if it has all."""

    image: str
    picture: Picture
    index: int | None


def origin_of(metadata: dict[str, Any]) -> Origin | None:
    entry = metadata.get(KEY)
    if isinstance(entry, dict) and isinstance(ticket := entry.get("image"), _Ticket):
        return Origin(str(ticket), ticket.picture, entry["index"])
    return None
