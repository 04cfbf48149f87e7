"""The count, size and intensity of the objects found before and after a filter."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from ...batch.spreadsheet import Rows
from ..dock.tables import as_shown
from .finding import matches

APPEARED, VANISHED, KEPT = "appeared", "vanished", "kept"
_WHEN = "before", "after"


@dataclass(frozen=True)
class Census:
    """The objects found before and after a filter, matched up, with one row for each.

    ``labels`` outlines the objects after the filter, numbered as the ``rows``.
    ``centres`` has the position of each row's object, and ``size_name`` is a heading with a unit.
    """

    rows: Rows
    labels: np.ndarray
    centres: np.ndarray
    size_name: str

    @classmethod
    def of(
        cls, images: list[np.ndarray], labels: list[np.ndarray], voxel: float, unit: str
    ) -> "Census":
        """``voxel`` is the area or volume of one pixel, in ``unit`` squared or cubed."""
        size_name = ("area ({}²)" if labels[0].ndim == 2 else "volume ({}³)").format(unit)
        figures, centres = [], []
        for image, numbers in zip(images, labels, strict=True):
            index = np.arange(1, numbers.max() + 1)
            pixels = np.bincount(numbers.ravel())[1:]
            sums = ndimage.sum_labels(image, numbers, index)
            figures.append({size_name: pixels * voxel, "mean": sums / pixels, "sum": sums})
            centres.append(ndimage.center_of_mass(numbers > 0, numbers, index))
        partners = matches(*labels)
        pairs = [(old, partners.get(old, 0)) for old in range(1, labels[0].max() + 1)]
        unmatched = set(range(1, labels[1].max() + 1)) - set(partners.values())
        pairs += [(0, new) for new in sorted(unmatched)]
        rows, renumbered = Rows(), np.zeros(labels[1].max() + 1, np.int32)
        for number, (old, new) in enumerate(pairs, 1):
            status = KEPT if old and new else APPEARED if new else VANISHED
            renumbered[new] = number if new else 0
            rows.append(
                {"object": number, "status": status}
                | {
                    f"{name} {when}": float(own[name][index - 1]) if index else ""
                    for name in figures[0]
                    for when, own, index in zip(_WHEN, figures, (old, new), strict=True)
                }
            )
        places = [centres[1][new - 1] if new else centres[0][old - 1] for old, new in pairs]
        return cls(rows, renumbered[labels[1]], np.reshape(places, (-1, labels[0].ndim)), size_name)

    def having(self, status: str) -> list[int]:
        return [index for index, row in enumerate(self.rows) if row["status"] == status]

    def _kept(self, name: str) -> np.ndarray:
        """Before and after, for the objects that are in both images."""
        return np.array([[self.rows[i][f"{name} {w}"] for i in self.having(KEPT)] for w in _WHEN])

    def verdict(self) -> str:
        kept, new, gone = (len(self.having(status)) for status in (KEPT, APPEARED, VANISHED))
        text = f"{kept + gone:,} object{'s' * (kept + gone != 1)} before and {kept + new:,} after: "
        text += f"{new} appeared and {gone} vanished."
        for name, title in ((self.size_name,) * 2, ("mean", "intensity")) if kept else ():
            before, after = np.median(self._kept(name), axis=1)
            text += f" Median {title}: {as_shown(before)} before, {as_shown(after)} after."
        return text

    def draw(self, plot: Axes) -> None:
        plot.axhline(0, color="gray", linewidth=0.6)
        sizes = self._kept(self.size_name)[0]
        for name, label, marker in (self.size_name, "size", "x"), ("mean", "mean intensity", "o"):
            before, after = self._kept(name)
            change = 100 * (after - before) / np.where(before, np.abs(before), np.nan)
            plot.plot(sizes, change, marker, ms=3, label=label)
        plot.set(xlabel=f"{self.size_name} before", ylabel="change (%)")
        plot.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2)
