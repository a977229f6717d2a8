"""What a solver had reached at one of its checks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    iteration: int
    # Of solving alone, without the time taken to record the history.
    seconds: float
    objective: float
    # The constraint gap is this less one.
    max_ratio: float
