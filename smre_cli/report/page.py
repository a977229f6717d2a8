"""Filling the page's template, within a limit on its size."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files as package_files

from smre_cli._version import __version__
from smre_cli.report.film import Film
from smre_cli.report.panel import Panel
from smre_cli.report.pictures import PALETTES

# Of the whole page, for the viewers' pixels and for the panels.
FILM_BYTES, MOST_BYTES = 22_000_000, 6_000_000
# A film with less room than this would show little more than its thumbnail.
_LEAST_FILM = 60_000
_SCRIPTS = ("film.js", "profile.js", "pointers.js", "viewer.js", "page.js")

# A file's name may hold control characters, or lone surrogates that UTF-8 cannot carry.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Exhibit:
    """What the page shows of one file."""

    panels: Sequence[Panel]
    film: Film | None = None
    # How the pieces without a panel ended, as a sentence, and whether any of them failed.
    others: str = ""
    failed: bool = False
    # For the index, where the worst panel does not speak for the whole file.
    headline: dict[str, str] | None = None


def film_room(files: int) -> int:
    """The bytes for the film of each of so many files."""
    return max(FILM_BYTES // max(files, 1), _LEAST_FILM)


@dataclass
class _Entry:
    """One file: its row in the index, and the panels that there is room for."""

    name: str
    tone: str
    verdict: str
    headline: dict[str, str]
    panels: Sequence[Panel]
    film: Film | None = None
    others: str = ""
    shown: Sequence[Panel] = ()

    @property
    def opening(self) -> Panel:
        return _worst(self.shown)


class Shelf:
    """Gathers the files of a batch of any length, and lets go of pictures that the page has no room for."""

    def __init__(self) -> None:
        self.files: list[tuple[str, Exhibit | str]] = []
        # Failures are counted apart, so that one late in a batch still keeps its pictures.
        self._bytes = {False: 0, True: 0}

    def add(self, name: str, content: Exhibit | str) -> None:
        if not isinstance(content, str) and content.panels:
            worst = _worst(content.panels)
            failed = worst.tone == "bad"
            if self._bytes[failed] > 4 * MOST_BYTES:
                film = content.film and replace(content.film, script={"cuts": []})
                content = replace(content, panels=[replace(worst, maps=(), traces=(), figures=())], film=film)
            elif self._bytes[failed] > MOST_BYTES:
                content = replace(content, panels=[worst])
            self._bytes[failed] += sum(panel.size for panel in content.panels)
        self.files.append((name, content))


def render_page(title: str, command: str, files: Sequence[tuple[str, Exhibit | str]]) -> str:
    """The page for these files, each a name with its exhibit or an error message. Several get an index."""
    import jinja2

    entries = [_entry(name, content) for name, content in files]
    _share_room(entries)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["inverse"] = lambda value: 1 / value
    page = environment.get_template("page.html").render(
        title=title,
        command=command,
        entries=entries,
        columns=list(dict.fromkeys(name for entry in entries for name in entry.headline)),
        version=__version__,
        palettes={name: stops for name, (stops, _) in PALETTES.items()},
        style=_asset("page.css"),
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], page)


def _asset(name: str) -> str:
    return package_files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _entry(name: str, content: Exhibit | str) -> _Entry:
    if isinstance(content, str) or not content.panels:
        return _Entry(name, "plain", content if isinstance(content, str) else "Nothing to show.", {}, ())
    worst = _worst(content.panels)
    tone, verdict = (
        ("bad", "Constraints missed")
        if content.failed and worst.tone != "bad"
        else (worst.tone, worst.verdict)
    )
    return _Entry(
        name,
        tone,
        verdict,
        content.headline or dict(worst.headline),
        content.panels,
        content.film,
        content.others,
    )


def _worst(panels: Sequence[Panel]) -> Panel:
    return next((panel for panel in panels if panel.tone == "bad"), panels[0])


def _share_room(entries: Sequence[_Entry]) -> None:
    """Every file gets one panel before any gets a second, and failures come first."""
    queue = []
    for place, entry in enumerate(entries):
        ranked = sorted(range(len(entry.panels)), key=lambda index: entry.panels[index].tone != "bad")
        queue += [(turn, entry.tone != "bad", place, index) for turn, index in enumerate(ranked)]
    room, granted = MOST_BYTES, set()
    for _, _, place, index in sorted(queue):
        panel = entries[place].panels[index]
        if panel.size <= room and (panel.maps or panel.traces):
            room -= panel.size
            granted.add((place, index))
    for place, entry in enumerate(entries):
        entry.shown = [panel for index, panel in enumerate(entry.panels) if (place, index) in granted]
