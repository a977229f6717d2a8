"""Every solver, what it can solve, and which one ``auto`` picks. Importing this module loads no numerics."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from smre_cli.errors import SettingsError

if TYPE_CHECKING:
    from smre_cli.solvers.loop import Solver
    from smre_cli.solvers.problem import Problem


@dataclass(frozen=True)
class Need:
    holds: Callable[["Problem"], bool]
    # In a user's terms.
    text: str


@dataclass(frozen=True)
class Entry:
    # The class, as "module:Class" within this package. It is called with the problem and the tolerance.
    home: str
    needs: tuple[Need, ...]
    # The default limit on iterations for a large problem, without and with blur.
    limits: tuple[int, int]

    def load(self) -> Callable[..., "Solver"]:
        return resolve_name(f"smre_cli.solvers.{self.home}")


_GRADIENT = Need(lambda problem: problem.penalizes_gradient, "--regularizer tv, huber-tv or h1")
_SOFT = Need(
    lambda problem: all(term.softness > 0 for term in problem.penalty.terms),
    "--regularizer h1, h2 or huber-tv",
)
_BOXES = Need(lambda problem: problem.has_boxes, "boxes as --sets")
_FRAME = Need(lambda problem: problem.has_frame and not problem.general, "a frame as --sets")
_SHARP = Need(lambda problem: problem.blur is None, "no blur")
_PSF = Need(lambda problem: problem.blur is not None and not problem.general, "a PSF")
_LINEAR = Need(lambda problem: problem.is_linear, "--statistic linear or a frame, and no --transform")

# Fastest first, since auto takes the first that fits.
SOLVERS = {
    "primal-dual": Entry("gradient.primal_dual:PrimalDual", (_GRADIENT, _BOXES, _SHARP), (10_000, 10_000)),
    "fourier-admm": Entry("gradient.fourier_admm:FourierAdmm", (_GRADIENT, _BOXES, _PSF), (2_000, 2_000)),
    "frame-admm": Entry("frames.frame_admm:FrameAdmm", (_GRADIENT, _FRAME), (5_000, 5_000)),
    "split-admm": Entry("general.split_admm:SplitAdmm", (), (5_000, 3_000)),
    "admm": Entry("general.admm:Admm", (_BOXES,), (3_000, 3_000)),
    "linearized-admm": Entry("general.linearized_admm:LinearizedAdmm", (_BOXES,), (3_000, 10_000)),
    "chambolle-pock": Entry("general.chambolle_pock:ChambollePock", (_LINEAR,), (30_000, 30_000)),
    "newton": Entry("general.newton:Newton", (_SOFT, _LINEAR), (200, 200)),
}


def choose(problem: "Problem", wanted: str) -> str:
    """The name of the solver to use, given the value of ``--solver``."""
    fitting = [name for name, entry in SOLVERS.items() if all(need.holds(problem) for need in entry.needs)]
    if wanted == "auto":
        # Where thousands of boxes bind, thorough projections pay.
        return "admm" if problem.is_smooth_on_tiles else fitting[0]
    if wanted not in fitting:
        needs = " and ".join(need.text for need in SOLVERS[wanted].needs)
        raise SettingsError(
            f"--solver {wanted} needs {needs}. For this problem choose from auto, {', '.join(fitting)}."
        )
    return wanted
