"""Opens the bundled manual in a browser, which would show its Markdown as plain text."""

from __future__ import annotations

import html
import re
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingUtils
from qgis.PyQt.QtGui import QTextDocument

from ._main_thread import is_main_thread

DOCS = Path(__file__).resolve().parents[1] / "docs"

# The guide's page for each tool; any other opens the tutorial.
_PAGES = {
    **dict.fromkeys(["krige", "predict"], "maps"),
    **dict.fromkeys(["fitmodel", "crossvalidate"], "models"),
    **dict.fromkeys(["krigecube", "extract"], "depth-and-time"),
    **dict.fromkeys(["simulate", "design", "modes"], "simulation-and-design"),
    **dict.fromkeys(["zones", "krigefields"], "zones"),
    "fillgaps": "fill-gaps",
    "fillcube": "fill-series",
    "downscale": "downscale",
    "classes": "classes",
    "window": "model-window",
}
_STYLE = """<meta charset="utf-8"><style>
body { max-width: 52em; margin: 2em auto; padding: 0 1em; font: 16px/1.5 sans-serif }
table { border-collapse: collapse; margin: 1em 0 } img { max-width: 100% }
td { border: 1px solid #ccc; padding: .3em .6em } td p, pre { margin: 0 }
pre { background: #f4f4f4; padding: 0 .6em; overflow-x: auto }
nav { font-size: 14px; padding-bottom: 1em; border-bottom: 1px solid #ccc }
</style>"""


def help_url(name: str) -> str:
    """The guide's page for an algorithm, or for the model window."""
    pages = sorted((DOCS / "guide").glob("*.md"))
    if not pages:
        return ""
    page = next((p for p in pages if p.stem == _PAGES.get(name)), DOCS / "guide" / "tutorial.md")
    # Without a desktop there are no fonts, which Qt needs to convert a page.
    if QgsApplication.platform() == "qgis_process" or not is_main_thread():
        return page.as_uri()
    try:
        return (_as_web_pages() / page.relative_to(DOCS)).with_suffix(".html").as_uri()
    except OSError:
        return page.as_uri()


@cache
def _as_web_pages() -> Path:
    folder = Path(QgsProcessingUtils.tempFolder(), "ttkriging-manual")
    for page in DOCS.rglob("*.md"):
        target = (folder / page.relative_to(DOCS)).with_suffix(".html")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(_web_page(page), encoding="utf-8")
    return folder


def _web_page(page: Path) -> str:
    document = QTextDocument()
    document.setMarkdown(page.read_text(encoding="utf-8"))
    body = re.split("<body[^>]*>", document.toHtml())[1]
    body = re.sub(r'(<(?!span)\w+[^>]*?) style="[^"]*"', r"\1", body)  # Qt's margins and fonts
    body = re.sub(r'(href|src)="([^"#:]+)', lambda link: _linked(page, *link.groups()), body)
    body = re.sub(r"<(h\d)>(.*?)</\1>", _anchored, body)
    title = html.escape(f"TT Kriging: {page.stem}")
    return f"<!DOCTYPE html><html><head>{_STYLE}<title>{title}</title></head><body>{_menu()}{body}"


@cache
def _menu() -> str:
    """Links to the guide's pages, by their first headings."""
    links = []
    for page in sorted((DOCS / "guide").glob("*.md"), key=lambda p: (p.stem != "tutorial", p)):
        title = page.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        links.append(f'<a href="../guide/{page.stem}.html">{html.escape(title)}</a>')
    return f"<nav>{' · '.join(links)}</nav>"


def _linked(page: Path, attribute: str, target: str) -> str:
    file = (page.parent / html.unescape(target)).resolve()
    converted = file.suffix == ".md" and DOCS in file.parents
    return f'{attribute}="{target[:-2] + "html" if converted else file.as_uri()}'


def _anchored(heading: re.Match[str]) -> str:
    words = html.unescape(re.sub("<[^>]*>", "", heading[2])).lower()
    anchor = re.sub(r"[^\w -]", "", words).replace(" ", "-")
    return f'<{heading[1]} id="{anchor}">{heading[2]}</{heading[1]}>'
