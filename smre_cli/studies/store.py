"""Finished trials on disk, so that a study resumes, and reruns only what a change touches."""

import hashlib
import json
import shutil
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

import smre_cli
from smre_cli.io import atomic_write
from smre_cli.studies.trials import Trial, TrialResult

# The parts of the package that cannot change a trial's numbers.
_PRESENTATION = ("cli/", "scheduling/", "studies/figures/", "studies/tables.py")


class Store:
    """One file a trial, named by a digest of everything that decides it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / code_digest()
        self._images: dict[str, str] = {}

    def drop_stale(self) -> None:
        """Remove the trials that other versions of the code ran."""
        for other in self._folder.parent.glob("*"):
            if other != self._folder:
                shutil.rmtree(other, ignore_errors=True)

    def load(self, trial: Trial) -> TrialResult | None:
        """The trial's outcome, unless it has not run or its file is damaged."""
        try:
            with self._path(trial).open("rb") as file, np.load(file) as saved:
                arrays = {name: saved[name] for name in saved.files}
            return TrialResult(json.loads(arrays.pop("values").tobytes()), arrays)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, trial: Trial, outcome: TrialResult) -> None:
        values = np.frombuffer(json.dumps(outcome.values).encode(), np.uint8)
        with atomic_write(self._path(trial)) as file:
            np.savez(file, allow_pickle=False, values=values, **outcome.arrays)

    def _path(self, trial: Trial) -> Path:
        scene, case = trial.scene, trial.scene.case
        if case.name not in self._images:
            self._images[case.name] = hashlib.sha256(scene.values.tobytes()).hexdigest()
        causes = (
            (self._images[case.name], scene.values.shape, scene.real),
            asdict(case) | {"methods": None, "published": None},
            (trial.method.kind, trial.method.options),
            (trial.seed, trial.number, trial.pilot, trial.regularizer, trial.data_range),
        )
        digest = hashlib.sha256(json.dumps(causes, sort_keys=True, default=str).encode()).hexdigest()
        return self._folder / f"{digest[:24]}.npz"


def code_digest() -> str:
    """Changes with the numerical code, as the version number does not between releases."""
    root, digest = Path(smre_cli.__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        if not path.relative_to(root).as_posix().startswith(_PRESENTATION):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
