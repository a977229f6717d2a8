"""How long the work on one file still has to go, from the events so far."""

import time
from collections.abc import Callable

from smre_cli.scheduling.events import Pieces, Step

# A guess from less of the work than this, or from fewer seconds, would mostly be start-up time.
_LEAST_SHARE, _LEAST_SECONDS = 0.03, 2.0
# These report a share of their work. A solver counts iterations, and stops when it is done.
_MEASURED = ("calibrating", "learning", "refining")


class Pace:
    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now, self._started = now, now()
        self.step, self.pieces = Step("solving", 0, None), Pieces(0, 1)
        # When the stage began, and when the count of pieces did and at what.
        self._stage_since = self._pieces_since = self._started
        self._resumed: int | None = None

    def tell(self, event: Step | Pieces) -> None:
        if isinstance(event, Pieces):
            if self._resumed is None:
                self._resumed, self._pieces_since = event.done, self._now()
            self.pieces, event = event, Step("solving", 0, None)
        if event.stage != self.step.stage:
            self._stage_since = self._now()
        self.step = event

    @property
    def share(self) -> float | None:
        """How much is done: of the pieces if there are several, or else of the stage."""
        if self.pieces.total > 1 and self.step.stage not in ("calibrating", "learning"):
            return self.pieces.done / self.pieces.total
        return self._stage_share

    @property
    def doing(self) -> str:
        step, pieces = self.step, self.pieces
        words: str = step.stage
        if step.stage == "calibrating":
            return f"{words} {step.done}/{step.total}"
        if step.stage == "learning":
            words += " the PSF"
        elif step.stage != "compiling" and pieces.total > 1:
            words += f" {min(pieces.done + 1, pieces.total)}/{pieces.total}"
        if (share := self._stage_share) is not None:
            return f"{words}, {share:.0%}"
        return words + f", iteration {step.done}" * bool(step.done)

    @property
    def remaining(self) -> str:
        """Such as ``about 3 min left``; empty where there is no telling yet."""
        pieces, share, now = self.pieces, self._stage_share, self._now()
        if finished := pieces.done - (self._resumed or 0):
            seconds = (now - self._pieces_since) * (pieces.total - pieces.done) / finished
        elif share is not None and share >= _LEAST_SHARE and now - self._stage_since >= _LEAST_SECONDS:
            last = self.step.stage == "refining"
            seconds = (now - self._stage_since) * ((pieces.total - pieces.done if last else 1) / share - 1)
            if not last:
                return f"about {duration(seconds)} left of that"
        else:
            return ""
        return f"about {duration(seconds)} left" if seconds else ""

    def line(self) -> str:
        parts = (self.doing, f"{duration(self._now() - self._started)} so far", self.remaining)
        return ", ".join(filter(None, parts))

    @property
    def _stage_share(self) -> float | None:
        step = self.step
        return step.done / step.total if step.stage in _MEASURED and step.total else None


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
