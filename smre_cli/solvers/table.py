"""Every solver, what it can solve, and which one ``auto`` picks. A solver is imported only when used."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from smre_cli.errors import SettingsError
from smre_cli.multiscale.region import BoxRegion
from smre_cli.multiscale.systems import QUADRATIC, STEP
from smre_cli.regularizers.gradient import GradientPenalty
from smre_cli.solvers.loop import Solver
from smre_cli.solvers.problem import Problem


@dataclass(frozen=True)
class Entry:
    # The class, as "module.Class" within this package. It is called with the problem and the tolerance.
    home: str
    supports: Callable[[Problem], bool]
    # What ``supports`` asks for, in a user's terms.
    needs: str
    # The default limit on iterations for a large problem, without and with blur.
    limits: tuple[int, int]

    def load(self) -> Callable[..., Solver]:
        module, name = self.home.rsplit(".", 1)
        return getattr(import_module(f"smre_cli.solvers.{module}"), name)


def _boxes(problem: Problem) -> bool:
    return isinstance(problem.region, BoxRegion)


def _frame(problem: Problem) -> bool:
    return not _boxes(problem) and type(problem.region.dictionary).__module__.startswith(
        "smre_cli.multiscale.frames"
    )


def _gradient(problem: Problem) -> bool:
    return isinstance(problem.penalty, GradientPenalty)


def _primal_dual(problem: Problem) -> bool:
    return _gradient(problem) and _boxes(problem) and problem.blur is None


def _fourier_admm(problem: Problem) -> bool:
    return _gradient(problem) and _boxes(problem) and problem.blur is not None and not problem.general


def _frame_admm(problem: Problem) -> bool:
    return _gradient(problem) and _frame(problem) and not problem.general


def _linear(problem: Problem) -> bool:
    """Whether every constraint bounds a fixed linear function of the image."""
    quadratic = _boxes(problem) and problem.region.bounds[:, QUADRATIC].any()
    return not quadratic and problem.linearization is None


def _newton(problem: Problem) -> bool:
    return _linear(problem) and all(term.softness > 0 for term in problem.penalty.terms)


_GRADIENT = "--regularizer tv, huber-tv or h1"
_LINEAR = "--statistic linear or a frame, and no --transform"

# Fastest first, since auto takes the first that fits.
SOLVERS = {
    "primal-dual": Entry(
        "gradient.primal_dual.PrimalDual",
        _primal_dual,
        f"{_GRADIENT}, boxes as --sets and no blur",
        (10_000, 10_000),
    ),
    "fourier-admm": Entry(
        "gradient.fourier_admm.FourierAdmm",
        _fourier_admm,
        f"{_GRADIENT}, boxes as --sets and a PSF",
        (2_000, 2_000),
    ),
    "frame-admm": Entry(
        "frames.frame_admm.FrameAdmm", _frame_admm, f"{_GRADIENT} and a frame as --sets", (5_000, 5_000)
    ),
    "split-admm": Entry("general.split_admm.SplitAdmm", lambda _: True, "nothing", (5_000, 3_000)),
    "admm": Entry("general.admm.Admm", _boxes, "boxes as --sets", (3_000, 3_000)),
    "linearized-admm": Entry(
        "general.linearized_admm.LinearizedAdmm", _boxes, "boxes as --sets", (3_000, 10_000)
    ),
    "chambolle-pock": Entry("general.chambolle_pock.ChambollePock", _linear, _LINEAR, (30_000, 30_000)),
    "newton": Entry(
        "general.newton.Newton", _newton, f"--regularizer h1, h2 or huber-tv, {_LINEAR}", (200, 200)
    ),
}


def _smooth_on_tiles(problem: Problem) -> bool:
    """H1 on dyadic sums makes thousands of nested boxes bind. Thorough projections then pay."""
    if not (_primal_dual(problem) and _linear(problem) and problem.penalty.terms[0].quadratic):
        return False
    return bool((problem.region.system.scales[:, STEP] > 1).any())


def choose(problem: Problem, wanted: str) -> str:
    """The name of the solver to use, given the value of ``--solver``."""
    fitting = [name for name, entry in SOLVERS.items() if entry.supports(problem)]
    if wanted == "auto":
        return "admm" if _smooth_on_tiles(problem) else fitting[0]
    if wanted not in fitting:
        raise SettingsError(
            f"--solver {wanted} needs {SOLVERS[wanted].needs}. "
            f"For this problem choose from auto, {', '.join(fitting)}."
        )
    return wanted
