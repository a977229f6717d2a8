"""The HTML report: one page that needs no other file and no network. Start with ``page.py``."""

from smre_cli.report.page import Shelf, render_page
from smre_cli.report.panel import MOST_PANELS, Panel
from smre_cli.report.restored import restored_panel

__all__ = ["MOST_PANELS", "Panel", "Shelf", "render_page", "restored_panel"]
