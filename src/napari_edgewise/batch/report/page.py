"""The report as one HTML page. It has no scripts, and loads nothing from anywhere."""

import base64
from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape

from ...noise.model import NoiseModel, changed, from_data
from ..methods import Methods
from ..outcome import Outcome, flagged_first, tally
from .plot import Point, plot
from .table import rows_of

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Edgewise report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2329; max-width: 1140px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccd2d8 }
h3 { margin: 0 0 .2em; font-size: 1.05em }
p, ul { margin: .35em 0 }
a { color: #0b5cad }
article { padding: .8em 1em; margin: .8em 0; background: #f4f6f8; border-left: 5px solid #ccd2d8;
  break-inside: avoid }
article.flagged { border-color: #c2410c; background: #fff4ec }
.warning { color: #9a3412; font-weight: 600 }
.quiet, figcaption { color: #55606b; font-size: .88em }
.row { display: flex; flex-wrap: wrap; gap: .5em 1.5em; margin-top: .5em }
figure { margin: 0; max-width: 100% }
figure.crops-2 { width: 512px }
figure.crops-3 { width: 768px }
img { width: 100%; max-height: 256px; object-fit: contain; display: block;
  image-rendering: pixelated }
img + figcaption { display: flex; justify-content: space-around }
table { border-collapse: collapse; align-self: center; font-size: .92em }
th { text-align: left; font-weight: normal; color: #55606b; padding-right: 1em }
svg { max-width: 100%; font-size: 12px; fill: #55606b }
svg .grid { stroke: #e1e5e9 }
svg .model { stroke: #1d2329; stroke-width: 1.5; fill: none }
svg .plain { fill: #0b5cad; opacity: .6 }
svg .flagged { fill: #ea580c; stroke: #7c2d12 }
.methods { white-space: pre-wrap }
</style></head><body>
"""
# The table of each channel: its column in the CSV, its label, and its format.
_FIGURES = (
    ("channel", "channel", "{}"),
    ("channel_name", "name", "{}"),
    ("noise_before", "noise before", "{:.3g}"),
    ("noise_after", "noise after", "{:.2g}"),
    ("noise_ratio", "noise / model", "{:.2f}"),
    ("mean_before", "mean", "{:.5g}"),
    ("mean_change_percent", "change of the mean", "{:+.2f}%"),
    ("saturated_percent", "saturated", "{:.2g}%"),
)
# A spectral stack has a hundred channels. The CSV has the figures for all of them.
_MOST_PLOTS = 12


def _paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{escape(text)}</p>' for text in texts if text)


def _section(title: str, *parts: str) -> str:
    return f"<h2>{title}</h2>\n" + "\n".join(parts) if any(parts) else ""


def _links(outcomes: Iterable[Outcome], anchors: dict[int, str]) -> str:
    return ", ".join(f'<a href="#{anchors[id(o)]}">{escape(o.name)}</a>' for o in outcomes)


def _flagged(outcomes: Sequence[Outcome], anchors: dict[int, str]) -> str:
    """Each warning once, with the files that it concerns."""
    concerned: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        for text in outcome.problems:
            concerned.setdefault("Failed. " * (outcome.status == "failed") + text, []).append(
                outcome
            )
    items = [f"<li>{_links(own, anchors)}: {escape(text)}</li>" for text, own in concerned.items()]
    return (
        f"<ul>{''.join(items)}</ul>" if items else "<p>No file failed, and none drew a warning.</p>"
    )


def _card(outcome: Outcome, anchor: str) -> str:
    parts = [f"<h3>{escape(outcome.name)}</h3>", _paragraphs(outcome.problems, "warning")]
    notes = [f"Note: {text.removesuffix('.')}." for text in outcome.account.notes]
    parts += [_paragraphs([outcome.account.summary]), _paragraphs(notes, "quiet")]
    for row, seen in zip(rows_of(outcome), outcome.comparisons, strict=False):
        row |= {"channel": ""} if len(outcome.comparisons) == 1 else {}
        cells = [(label, form.format(row[key])) for key, label, form in _FIGURES if row[key] != ""]
        cells.append(("black to white", "{:.4g} to {:.4g}".format(*seen.limits)))
        table = "".join(f"<tr><th>{label}<td>{escape(text)}" for label, text in cells)
        captions = (
            ["before", "result"] if seen.mean_after is None else ["before", "after", "residual"]
        )
        parts.append(
            f'<div class="row"><figure class="crops-{len(captions)}">'
            f'<img alt="{", ".join(captions)}" '
            f'src="data:image/jpeg;base64,{base64.b64encode(seen.thumbnails).decode()}">'
            f"<figcaption>{''.join(f'<span>{text}</span>' for text in captions)}</figcaption>"
            f"</figure><table>{table}</table></div>"
        )
    style = "flagged" * bool(outcome.problems)
    return f'<article id="{anchor}" class="{style}">{"".join(parts)}</article>'


def _common_model(outcomes: Sequence[Outcome], channel: int) -> NoiseModel | None:
    if any(each.account.channel(channel).noise_ratio is None for each in outcomes):
        return None
    if outcomes[0].resolved[0].params.get("colours") == "decorrelated":
        return None  # its models are not those of red, green and blue
    models = (from_data(each.resolved[0].for_channel(channel)["noise"]) for each in outcomes)
    first, *others = {changed(model, variation=None, sigma=model.read_noise) for model in models}
    return None if others else first


def _plots(groups: dict[str, list[Outcome]], anchors: dict[int, str]) -> str:
    figures: list[str] = []
    for kind, outcomes in groups.items():
        channels = max(len(each.account.channels) for each in outcomes)
        for channel in range(min(channels, _MOST_PLOTS - len(figures))):
            points = [
                Point(
                    own.level,
                    own.noise,
                    o.name,
                    anchors[id(o)],
                    bool(o.account.warnings_for(channel)),
                )
                for o in outcomes
                if (own := o.account.channel(channel)).level is not None and own.noise is not None
            ]
            if points:
                title = f"{kind}: channel {channel}" if channels > 1 else kind
                figure = plot(points, _common_model(outcomes, channel))
                figures.append(f"<figure><figcaption>{escape(title)}</figcaption>{figure}</figure>")
    legend = (
        "Each dot is one image's own noise: point at it for its name. Flagged images are orange. "
        "Images from one camera with the same settings lie on one curve. A line shows the model, "
        "if all were filtered with the same one."
    )
    return f'{_paragraphs([legend], "quiet")}<div class="row">{"".join(figures)}</div>' * bool(
        figures
    )


def _methods(groups: dict[str, list[Outcome]], treatment: str) -> str:
    methods, parts = Methods(), [treatment]
    for kind, outcomes in groups.items():
        if len(groups) > 1:
            parts.append(f"For {len(outcomes)} image{'s' * (len(outcomes) > 1)} ({kind}):")
        parts.append(methods.of_files([each.resolved for each in outcomes]))
    versions = sorted({each.version for outcomes in groups.values() for each in outcomes})
    text = methods.paragraph(" and ".join(versions), " ".join(filter(None, parts)))
    return _paragraphs([text] * bool(groups), "methods")


def page(outcomes: Sequence[Outcome], treatment: str, left_out: Sequence[str]) -> str:
    ordered = flagged_first(outcomes)
    anchors = {id(outcome): f"image-{number}" for number, outcome in enumerate(ordered, 1)}
    groups: dict[str, list[Outcome]] = {}
    for outcome in filter(lambda each: each.resolved, outcomes):
        groups.setdefault(outcome.kind, []).append(outcome)
    members = [
        f"<p><b>{escape(kind)}:</b> {_links(own, anchors)}</p>" for kind, own in groups.items()
    ]
    legend = (
        "A crop of the middle plane, with no pixels averaged. The residual is what was removed: it "
        "has the same contrast as the other two, with 0 as mid-grey, and should look like noise. "
        "The noise after is the fine fluctuation that is left in flat areas. It is not the error "
        "of the result, which is larger, especially on objects. Faint spots lose more of their "
        "intensity than bright ones, which can shift a ratio by several percent: measure those on "
        "the originals."
    )
    return "\n".join(
        [
            f"{_HEAD}<h1>Edgewise report</h1>",
            _paragraphs([f"{datetime.now():%Y-%m-%d %H:%M}: {tally(outcomes)}. {treatment}"]),
            _section("Flagged files", _flagged(ordered, anchors)),
            _section("Noise against brightness", _plots(groups, anchors)),
            _section("Groups by data type and channels", *members * (len(groups) > 1)),
            _section("Methods", _methods(groups, treatment)),
            _section(
                "Each file",
                _paragraphs([legend], "quiet"),
                *(_card(outcome, anchors[id(outcome)]) for outcome in ordered),
            ),
            _section("Left out", _paragraphs(left_out)),
            "</body></html>\n",
        ]
    )
