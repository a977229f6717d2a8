import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "smre_cli"
SOURCES = sorted(PACKAGE.rglob("*.py"))
# Each row of the page's first table is one level, from the top down.
ROWS = re.findall(r"^\| ((?:`\w+/`,? ?)+) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
LEVELS = {name: level for level, row in enumerate(ROWS) for name in re.findall(r"\w+", row)}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (parts[1] for parts in names if parts[0] == "smre_cli" and len(parts) > 1)


def test_the_page_lists_every_package():
    assert set(LEVELS) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def test_imports_run_down_the_table():
    upwards = []
    for path in SOURCES:
        owner = path.relative_to(PACKAGE).parts[0]
        # Modules outside any package are below them all.
        level = -1 if owner in ("__init__.py", "__main__.py") else LEVELS.get(owner, len(ROWS))
        upwards += [
            f"{path.relative_to(PACKAGE)} imports {other}"
            for other in set(imported_packages(path)) & LEVELS.keys()
            if other != owner and LEVELS[other] <= level
        ]
    assert not upwards


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert not {str(folder): count for folder, count in counts.items() if count > 15}
