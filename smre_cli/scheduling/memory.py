"""How much memory there is, and how much restoring an array takes. Nothing here allocates any."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from smre_cli.io.limits import installed_memory
from smre_cli.multiscale.spec import parse_sets
from smre_cli.operators.margins import is_affordable, periodic_grid
from smre_cli.restoration.settings import Settings

# Python with NumPy, SciPy and Numba loaded, while it compiles, and the buffers of reading and writing.
PROCESS_BYTES = 330_000_000
# With less than this for a process, tiles would be so small that their overlaps are most of the work.
LEAST_SHARE = PROCESS_BYTES + 150_000_000
# Each thread of a calibration holds a draw and its summed-area tables.
CALIBRATION_BYTES = 32

# Measured peaks with a tenth to spare, in bytes for each voxel of the data and for each of the image,
# which a blur extends. The second pair is for photon noise. Refinement adds nothing to the peak.
_SHARP = ((170, 0), (225, 0))
_BLURRED = ((120, 160), (135, 225))
# On a thin margin: the likelihood fit's bytes for each voxel of that grid, and then those for each of
# the whole margin, which a result holds and a tile's check transforms.
_FIT, _WHOLE_MARGIN = 115, 30
# What other choices add.
_SETS = {"wavelet": 120, "curvelet": 330, "shearlet": 1400}
_REGULARIZERS = {"tv": 0, "huber-tv": 0, "h1": 0, "tgv": 600}
_SOLVERS = {"auto": 0, "primal-dual": 0, "fourier-admm": 0, "frame-admm": 0}
_GENERAL = 270
_HISTORY = 20
_SIGNAL = 40

_SAFE_SHARE = 0.75
_UNKNOWN_FREE = 4e9


def default_budget() -> int:
    """A safe share of the free memory, in coarse steps so that most runs on one computer tile alike."""
    share = max(_SAFE_SHARE * free_memory(), LEAST_SHARE)
    step = 2 ** math.floor(math.log2(share)) / 4
    return int(share // step * step)


def free_memory(root: Path = Path("/")) -> float:
    """The bytes that this process can take, within the limits of its container or batch job."""
    free = _field(root / "proc/meminfo", "MemAvailable:") * 1024
    if math.isnan(free):
        free = installed_memory() / 2 if installed_memory() < math.inf else _UNKNOWN_FREE
    return min([free, *_group_room(root)])


def working_bytes(
    shape: Sequence[int], margins: Sequence[int] | None, settings: Settings, thin: Sequence[int] | None = None
) -> int:
    """The peak of restoring an array of this shape.

    ``margins`` are what a blur adds to each axis, and ``thin`` those that it needs at the least.
    """
    # Until the noise is estimated, it may be that of photons, whose weights take room.
    photons = settings.sigma is None and settings.noise != "gaussian"
    for_data, for_image = _SHARP[photons] if margins is None else _BLURRED[photons]
    for_data += _SETS.get(parse_sets(settings.sets).name, 0) + _HISTORY * settings.history
    for_data += _SIGNAL * (sum(length > 1 for length in shape) == 1)
    for_image += max(
        _REGULARIZERS.get(settings.regularizer, _GENERAL), _SOLVERS.get(settings.solver, _GENERAL)
    )
    extended = [length + margin for length, margin in zip(shape, margins or [0] * len(shape), strict=True)]
    if thin is None or is_affordable(extended, grid := periodic_grid(shape, thin)):
        return for_data * math.prod(shape) + for_image * math.prod(extended)
    if (
        settings.refine is not False
        and not parse_sets(settings.sets).is_frame
        and settings.transform == "auto"
    ):
        for_image = _FIT
    return for_data * math.prod(shape) + max(for_image * math.prod(grid), _WHOLE_MARGIN * math.prod(extended))


def format_bytes(count: float) -> str:
    """``750 MB`` or ``1.5 GB``, rounded up."""
    return f"{math.ceil(count / 1e6)} MB" if count < 1e9 else f"{math.ceil(count / 1e8) / 10:g} GB"


def _group_room(root: Path) -> Iterator[float]:
    """What is left under the limit of each control group above this process, in either version."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:
                mount, files = "", ("memory.max", "memory.current", "inactive_file")
            elif "memory" in controllers.split(","):
                mount = "memory"
                files = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
            else:
                continue
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                folder = root / "sys/fs/cgroup" / mount / level
                limit, used = _field(folder / files[0]), _field(folder / files[1])
                # Cached files count as used, but give way.
                cached = _field(folder / "memory.stat", files[2])
                if not math.isnan(limit + used):
                    yield limit - used + (0 if math.isnan(cached) else cached)


def _field(path: Path, name: str = "") -> float:
    """The number after ``name`` at the start of a line, or NaN."""
    with suppress(OSError):
        if match := re.search(rf"^{name} *(\d+)", path.read_text(), re.MULTILINE):
            return float(match[1])
    return math.nan
