"""Print each dependency of the product at the lowest version that it declares."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("dev", "docs")]
for requirement in sorted({need for needs in (project["dependencies"], *extras) for need in needs}):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
