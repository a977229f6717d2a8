"""The flags that several commands share, in the groups that ``--help`` shows them in."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from smre_cli.cli.blur import PhysicalLength
from smre_cli.restoration.presets import preset_names
from smre_cli.restoration.settings import CHOICES, CORRECTIONS, Settings, flag

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Whether a path exists or can be read is checked where it is used, to fail with status 1 and a remedy.
PATH = click.Path(path_type=Path, readable=False)


class SectionOption(click.Option):
    """An option that ``--help`` lists under a heading."""

    def __init__(self, *arguments: Any, section: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.section = section


class SectionCommand(click.Command):
    """A command whose help groups its options."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)


class ByteSize(click.ParamType):
    """An amount of memory with its unit, such as 2GB or 512MiB."""

    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        if isinstance(value, int):
            return value
        match = re.fullmatch(r"(\d{1,20}\.?\d*|\.\d+) ?(?:([kmgt])(i?)b?|b)", value.strip().lower())
        power = " kmgt".index(match[2] or " ") if match else 0
        if not match or not (size := int(float(match[1]) * (1024 if match[3] else 1000) ** power)):
            self.fail(f"{value!r} is not an amount of memory. Write it like 2GB or 800MB.", param, ctx)
        return size


def combine(*decorators: Decorator) -> Decorator:
    """One decorator that applies ``decorators`` as if they were written from top to bottom."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def option(section: str, *names: str, **attributes: Any) -> Decorator:
    """``click.option`` under a heading."""
    return click.option(*names, cls=SectionOption, section=section, **attributes)


def setting(section: str, name: str, text: str, kind: Any = None, metavar: str | None = None) -> Decorator:
    """The flag for a field of ``Settings``. Left out, it is None, so a config or preset shows through."""
    default = getattr(Settings, name)
    if kind is bool:
        return option(section, f"{flag(name)}/{flag('no_' + name)}", default=None, help=text)
    text += "" if default is None else f" [default: {default}]"
    kind = click.Choice(CHOICES[name]) if name in CHOICES else kind
    return option(section, flag(name), type=kind, metavar=metavar, help=text)


inputs_argument = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
axes_option = option(
    "Files",
    "--axes",
    metavar="ZYX",
    help="What the axes are, where the file is silent or wrong: T, Z, C, Y, X, S.",
)
dtype_option = option(
    "Files",
    "--dtype",
    type=click.Choice(["same", "float32", "uint8", "uint16"]),
    help="Type of the output. Values are never rescaled. [default: float32; PNG keeps its depth]",
)
series_option = option(
    "Files", "--series", metavar="N|NAME", help="One image of a file that holds several. [default: all]"
)
recursive_option = option("Files", "--recursive", "-r", is_flag=True, help="Look in subfolders too.")
overwrite_option = option("Files", "--overwrite", is_flag=True, help="Replace existing outputs.")
quiet_option = option(
    "Running", "--quiet", "-q", is_flag=True, help="No progress or notes; warnings and errors stay."
)
threads_option = setting("Running", "threads", "Threads for each file. [default: all cores]", int, "N")

file_options = combine(
    option("Files", "-o", "--output", metavar="FILE|DIR", help="[default: NAME_smre.EXT beside the input]"),
    recursive_option,
    option("Files", "--stack", is_flag=True, help="Read a numbered sequence of files as one image."),
    axes_option,
    series_option,
    dtype_option,
    overwrite_option,
    option("Files", "--skip-existing", is_flag=True, help="Keep existing outputs, to resume a batch."),
    option(
        "Files",
        "--report",
        type=PATH,
        metavar="FILE",
        help="Write the JSON record here; for a batch, one report of all files. [default: OUTPUT.json]",
    ),
    option("Files", "--no-report", is_flag=True, help="Write no JSON record."),
    option("Files", "--html", type=PATH, metavar="FILE", help="Write a page with pictures and the fit."),
)

spacing_options = combine(
    option("Files", "--pixel-size", type=PhysicalLength(), help="Such as 65nm. [default: the file's]"),
    option("Files", "--z-step", type=PhysicalLength(), help="Such as 0.2um. [default: the file's]"),
)

joint_option = setting("Estimator", "joint", "What a plane or volume may draw on besides itself.")
invert_mask_option = option("Options", "--invert-mask", is_flag=True, help="The mask is zero at the holes.")

noise_options = combine(
    setting("Noise", "noise", "The noise model."),
    setting("Noise", "sigma", "Gaussian noise level, in the file's units. [default: estimated]", float, "S"),
    setting(
        "Noise", "gain", "File units for each photon. [default: 1 with poisson, else estimated]", float, "G"
    ),
    setting("Noise", "offset", "What a pixel reads with no light.", float, "O"),
    setting("Noise", "read_noise", "Standard deviation of the camera's Gaussian part.", float, "R"),
    setting("Noise", "transform", "How photon noise is made uniform."),
    setting("Noise", "mask_bad_pixels", "Fill in hot and saturated pixels. [default: on]", bool),
)

model_options = combine(
    setting("Region", "model_error", "How far the blur's model may be wrong, such as 2%.", str, "auto|SHARE"),
    setting(
        "Noise",
        "corrections",
        f"Defects to mend: auto, none, or some of {', '.join(CORRECTIONS)}.",
        str,
        "LIST",
    ),
)

region_options = combine(
    setting(
        "Region", "alpha", "Probability that the truth lies in the region. Higher is smoother.", float, "P"
    ),
    setting(
        "Region",
        "sets",
        "multiscale, dyadic, global, squares:A-B, squares:A,B,C, wavelet[:NAME], curvelet or shearlet.",
        str,
        "SYSTEM",
    ),
    setting("Region", "statistic", "Bound the residual's sum, its sum of squares, or both."),
    setting("Region", "balance", "How the scales share the risk."),
    setting("Region", "threshold", "Use this threshold and skip the simulation.", float, "Q"),
    setting("Region", "draws", "Monte Carlo draws. [default: by grid size]", int, "N"),
    setting("Region", "seed", "Seed of the simulation.", int, "N"),
    setting(
        "Region",
        "cache_dir",
        "Where tables are kept. [default: SMRE_CACHE_DIR, or the user's cache]",
        str,
        "DIR",
    ),
)

estimator_options = combine(
    setting("Estimator", "regularizer", "What counts as simple: tv keeps edges, h1 and h2 are smooth."),
    setting("Estimator", "ridge", "Weight of a squared-norm term added to the regularizer.", float, "G"),
    setting("Estimator", "nonnegative", "Allow no negative light. [default: decided from the data]", bool),
    setting("Estimator", "refine", "Refinement is the default; --no-refine gives the SMRE itself.", bool),
    setting("Estimator", "solver", "The algorithm."),
    setting("Estimator", "tolerance", "How far a statistic may exceed its bound, as a share.", float, "T"),
    setting("Estimator", "max_iterations", "Stop here even if not converged.", int, "N"),
    setting("Estimator", "history", "Record objective, max ratio and time as the solver goes.", bool),
)

config_options = combine(
    option(
        "Running", "--config", type=PATH, metavar="FILE", help="Options from a TOML file or a JSON record."
    ),
    option(
        "Running", "--preset", metavar="NAME", help=f"A published estimator: {', '.join(preset_names())}."
    ),
)

restoring_options = combine(
    noise_options,
    region_options,
    model_options,
    estimator_options,
    option(
        "Estimator",
        "--repair",
        type=PATH,
        metavar="FILE|DIR",
        help="Change this image, from any tool, as little as it takes to fit the data.",
    ),
    config_options,
    threads_option,
    option(
        "Running",
        "--jobs",
        "-j",
        type=click.IntRange(min=1),
        default=1,
        metavar="N",
        help="Processes, for several files or for the planes and tiles of one.",
    ),
    option(
        "Running",
        "--max-memory",
        type=ByteSize(),
        metavar="SIZE",
        help="Such as 2GB, for all jobs together. What needs more is tiled. [default: 3/4 of what is free]",
    ),
    option(
        "Running",
        "--tile",
        type=click.IntRange(min=1),
        metavar="N",
        help="Restore in tiles of at most N pixels a side. [default: only where memory is short]",
    ),
    option(
        "Running", "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster, such as tcp://HOST:8786."
    ),
    option(
        "Running", "--strict", is_flag=True, help="Exit with status 3 if a result misses its constraints."
    ),
    quiet_option,
)
