"""``edgewise run``."""

import argparse
import re
import sys
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from tqdm import tqdm

from .. import files
from ..filters import NAMES, find
from ..filters.psf import Psf
from ..plan.declare import Filter, Values
from ..plan.parameters import Choice, Number, Switch
from ..plan.text import parse
from . import blur, recipe, report
from .outcome import tally
from .recipe import Recipe, Step
from .runner import Batch
from .sources import expand

_TRUTHS = re.compile(r"(\W*\b(true|false|yes|no|auto)\b)+\]?", re.IGNORECASE)


def _parser(spec: type[Filter] | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edgewise run",
        description=spec.purpose if spec else "Filter many files.",
        epilog=None if spec else 'For a filter\'s own options, run "edgewise run FILTER --help".',
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("what", metavar="FILTER_OR_RECIPE", help=f"a recipe file, or one of {', '.join(NAMES)}")
    add("inputs", metavar="INPUT", nargs="+", type=Path, help="images, folders, or wildcards")
    where = "a folder for the results, or for one input a file such as result.tif"
    add("-o", "--output", metavar="PATH", required=True, type=Path, help=where)
    add("--recursive", action="store_true", help="search subfolders, and mirror them in the output")
    add("--format", choices=list(files.FORMATS), help="by default, that of each input")
    origin = (
        "where the noise model and the automatic settings come from: each file itself (the "
        "default), all files together, which treats them alike, or a reference image"
    )
    add("--noise-from", metavar="{each,all,FILE}", default="each", help=origin)
    add("--report", action="store_true", help=f"write {report.PAGE} and {report.TABLE}")
    add("--workers", type=int, metavar="N", help="threads; by default all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")
    if spec is None:
        return parser
    add = parser.add_argument_group(f"options of {spec.name}").add_argument
    volume = "filter in 3-D where a file has a z axis"
    if "series_axis" in spec.options:
        add("--volume", action=argparse.BooleanOptionalAction, default=True, help=volume)
        text = "the number or name (t, c, z...) of the series' axis; by default the likeliest"
        add("--series-axis", metavar="AXIS", type=_series_axis, help=text)
    else:
        add("--volume", action="store_true", help=volume)
    add("--no-spacing", action="store_true", help="ignore the file's voxel size")
    if spec.result is None:
        add("--preserve-dtype", action="store_true", help="round and clip to the input's type")
    if "time_axis" in spec.options:
        text = (
            f"let neighbouring frames help: the axis of time, or {recipe.FILE_TIME} for the file's"
        )
        add("--time-axis", metavar="AXIS", type=_time_axis, help=text)
    for name, parameter in spec.parameters.items():
        text = parameter.help
        if isinstance(parameter, Psf):
            text = blur.HELP
        elif isinstance(parameter, Number) and parameter.unit:
            text += f" [{parameter.unit}]"
        elif isinstance(parameter, Switch):
            text += " With no value it is true."
        shown = f"{{{','.join(parameter.options)}}}" if isinstance(parameter, Choice) else "VALUE"
        shown = "true|false" if isinstance(parameter, Switch) else shown
        add(_flag(name), dest=name, metavar=shown, help=text.replace("%", "%%"))
    return parser


def _time_axis(text: str) -> int | str:
    if text != recipe.FILE_TIME and not re.fullmatch(r"-?\d+", text):
        raise argparse.ArgumentTypeError(f"give a number or {recipe.FILE_TIME}, not {text!r}")
    return text if text == recipe.FILE_TIME else int(text)


def _series_axis(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text.lower()


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _with_bare_switches(spec: type[Filter] | None, words: list[str]) -> list[str]:
    """Turn a bare ``--switch`` into ``--switch=true``, or argparse takes a file for its value."""
    words = list(words)
    for name, parameter in spec.parameters.items() if spec else ():
        for place, word in enumerate(words if isinstance(parameter, Switch) else ()):
            following = "".join(words[place + 1 : place + 2])
            if word == _flag(name) and not _TRUTHS.fullmatch(following):
                words[place] = f"{word}=true"
    return words


def _recipe(spec: type[Filter] | None, arguments: argparse.Namespace) -> Recipe:
    if spec is None:
        if arguments.what in NAMES:
            raise ValueError(f"Name the filter first: edgewise run {arguments.what} ...")
        if not Path(arguments.what).is_file():
            raise ValueError(
                f"{arguments.what!r} is neither a recipe file nor a filter. The filters are "
                f"{', '.join(NAMES)}."
            )
        return recipe.load(Path(arguments.what))
    params: Values = {"preserve_dtype": True} if getattr(arguments, "preserve_dtype", False) else {}
    for name in "time_axis", "series_axis":
        if getattr(arguments, name, None) is not None:
            params[name] = getattr(arguments, name)
    for name, parameter in spec.parameters.items():
        if (text := getattr(arguments, name)) is not None:
            params[name] = (
                blur.parse_psf(text, arguments.inputs)
                if isinstance(parameter, Psf)
                else parse(name, parameter, text)
            )
    return [Step(spec.name, params, arguments.volume, not arguments.no_spacing)]


def _connect(address: str) -> AbstractContextManager[object]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs the "cluster" extra: pip install distributed') from None
    return Client(address, timeout=15)


def main(words: list[str]) -> int:
    """Exit with 0 if every file is done, 1 if some failed, and 2 if nothing could start."""
    first = words[0].replace("-", "_") if words else ""
    spec = find(first) if first in NAMES else None
    arguments = _parser(spec).parse_intermixed_args(_with_bare_switches(spec, words))
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError(f"--workers must be at least 1, not {arguments.workers}.")
    steps, noise_from = _recipe(spec, arguments), arguments.noise_from
    if noise_from not in ("each", "all") and not (noise_from := Path(noise_from)).exists():
        raise ValueError(
            f"--noise-from takes each, all or an image, and there is no file {noise_from}."
        )
    listing = expand(arguments.inputs, arguments.output, arguments.recursive)
    batch = Batch(
        steps,
        arguments.output,
        arguments.format,
        arguments.workers,
        bool(arguments.scheduler),
        noise_from,
        arguments.report,
    )
    outcomes = []
    with ExitStack() as stack:
        if arguments.scheduler:
            stack.enter_context(_connect(arguments.scheduler))
        layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        bar = stack.enter_context(tqdm(total=1000, bar_format=layout, leave=False))
        for outcome in batch.run(
            listing, lambda fraction: bar.update(int(1000 * fraction) - bar.n)
        ):
            outcomes.append(outcome)
            tqdm.write(str(outcome), sys.stderr if outcome.status == "failed" else sys.stdout)
    print(*batch.finish(listing), tally(outcomes), sep="\n")
    return int(any(outcome.status == "failed" for outcome in outcomes))
