"""The loop that all solvers share: it owns stopping and progress, and a solver supplies the steps."""

from dataclasses import dataclass
from typing import Protocol

from smre_cli.grids import Array
from smre_cli.progress import Progress


@dataclass(frozen=True)
class Status:
    """What a solver measured about its current image."""

    # The larger of its optimality measures, relative to the objective.
    error: float
    # The largest statistic over its bound. A solver may give infinity until the error is within tolerance.
    max_ratio: float
    # The region looks empty, so that further steps would only amplify noise.
    hopeless: bool = False


class Solver(Protocol):
    name: str

    def step(self) -> None: ...

    def check(self, iteration: int) -> Status:
        """Measure the current image. This is also the time to rescan and to adapt step sizes."""

    def image(self) -> Array: ...

    def active_constraints(self) -> int: ...

    def lower_bound(self) -> float | None:
        """A value that the optimum is proved not to lie below."""


@dataclass(frozen=True)
class Outcome:
    iterations: int
    converged: bool
    hopeless: bool


def iterate(solver: Solver, tolerance: float, max_iterations: int, progress: Progress) -> Outcome:
    """Step until the image is measured to be both feasible and optimal, or cannot become so."""
    iteration, interval = 0, 10
    while iteration < max_iterations:
        for _ in range(min(interval, max_iterations - iteration)):
            solver.step()
            iteration += 1
        status = solver.check(iteration)
        progress("solving", iteration, None)
        optimal = status.error <= tolerance
        if (optimal and status.max_ratio <= 1 + tolerance) or status.hopeless:
            return Outcome(iteration, not status.hopeless, status.hopeless)
        # A check costs about ten steps, and the working set changes less and less.
        interval = 10 if optimal and iteration < 1000 else min(max(iteration // 10, 10), 50)
    return Outcome(iteration, False, False)
