"""Run the tutorial as it is written, and photograph its pages. Run with ``make pictures``."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent


def follow_tutorial(folder: Path) -> str:
    """Do every step in ``folder``, and return what was printed."""
    shutil.copytree(DOCS.parent / "sample_data", folder / "sample_data")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for language, text in re.findall(
        r"```(\w+)\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL
    ):
        if language == "make":
            (folder / "tutorial" / "Makefile").write_text(text)
        else:
            command = [sys.executable, "-c", text] if language == "python" else ["sh", "-ec", text]
            printed += subprocess.run(
                command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True
            ).stdout
    return printed


def main() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        follow_tutorial(Path(folder))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name in ("stack", "movie", "audit"):
            page = browser.new_page(viewport={"width": 900, "height": 700 if name == "stack" else 520})
            page.goto(Path(folder, "tutorial", f"{name}.html").as_uri())
            viewer = page.wait_for_selector("[data-ready]")
            viewer.scroll_into_view_if_needed()
            if name == "stack":
                page.check("[name=projection]")
                box = page.locator("canvas").first.bounding_box()
                page.keyboard.down("Shift")
                page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.76 * box["height"])
                page.mouse.down()
                page.mouse.move(box["x"] + 0.95 * box["width"], box["y"] + 0.72 * box["height"])
                page.mouse.up()
            viewer.screenshot(path=DOCS / "pictures" / f"{name}.png")


if __name__ == "__main__":
    main()
