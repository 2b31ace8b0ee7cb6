"""Reports as tables and plots, written as one self-contained HTML page or as Markdown."""

import base64
import io
import json
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

MISSING = "\N{EN DASH}"

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2rem auto; max-width: 76rem; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #bbb }
nav { display: flex; flex-wrap: wrap; gap: .3rem 1.2rem; font-weight: 600 }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1rem }
th, td { border-bottom: 1px solid #ddd; padding: .2rem .6rem; text-align: right }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left }
img { max-width: 100% }
summary { cursor: pointer; font-weight: 600; margin: .6rem 0 }
"""


class Table(NamedTuple):
    title: str
    rows: Sequence[dict[str, str]]  # from column heading to text
    note: str = ""
    folded: bool = False

    @property
    def lines(self) -> list[list[str]]:
        """The headings, then the rows. A column with nothing in it is left out."""
        columns = [
            column
            for column in dict.fromkeys(column for row in self.rows for column in row)
            if any(row.get(column, MISSING) != MISSING for row in self.rows)
        ]
        return [columns, *([row.get(column, MISSING) for column in columns] for row in self.rows)]


class Plot(NamedTuple):
    title: str
    figure: Figure
    note: str = ""


Sections = dict[str, Sequence[Table | Plot | None]]


def number(value: float | None, style: str) -> str:
    return MISSING if value is None else format(value, style)


def plot_label(text: str) -> str:
    """Users' text for a plot: short, and with no dollar sign left to start a formula."""
    return text[:40].replace("$", r"\$")


def panels(rows: int, columns: int, height_inches: float = 3.8) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(12, rows * height_inches), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return figure, axes


def write_report(folder: Path, figures: dict[str, Any], html: str, summary: str) -> None:
    for name, text in (
        ("report.json", json.dumps(figures, indent=1, allow_nan=False) + "\n"),
        ("report.html", html),
        ("summary.md", summary),
    ):
        (folder / name).write_text(text, encoding="utf-8")


def as_html(title: str, paragraphs: Iterable[str], sections: Sections) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        *(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs),
    ]
    shown = {
        escape(heading): kept
        for heading, blocks in sections.items()
        if (kept := [each for each in blocks if isinstance(each, Plot) or (each and each.rows)])
    }
    links = (f'<a href="#part-{place}">{heading}</a>' for place, heading in enumerate(shown))
    parts.append(f'<nav aria-label="Contents">{" ".join(links)}</nav>')
    for place, (heading, blocks) in enumerate(shown.items()):
        parts.append(f'<h2 id="part-{place}">{heading}</h2>')
        # Only a section's first block is open, which keeps the page to a few screens.
        parts += [_block_html(block, is_first=not index) for index, block in enumerate(blocks)]
    return "\n".join(parts) + "\n</html>\n"


def as_markdown(title: str, paragraphs: Iterable[str], tables: Iterable[Table]) -> str:
    parts = [f"# {_plain(title)}", *map(_plain, paragraphs)]
    for table in tables:
        if table.rows:
            head, *rows = ("| " + " | ".join(map(_plain, line)) + " |" for line in table.lines)
            rule = "|---" * len(table.lines[0]) + "|"
            parts += [f"## {_plain(table.title)}", "\n".join([head, rule, *rows])]
            parts += [_plain(table.note)] if table.note else []
    return "\n\n".join(parts) + "\n"


def _block_html(block: Table | Plot, is_first: bool) -> str:
    if isinstance(block, Plot):
        png = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the tables have the name in full
            block.figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        body = f'<img alt="{escape(block.title)}" src="{source}">'
    else:
        head, *rows = block.lines
        cells = "\n".join([_row_html("th", head), *(_row_html("td", row) for row in rows)])
        body = f"<div><table>{cells}</table></div>"
    state = " open" if is_first and not (isinstance(block, Table) and block.folded) else ""
    note = f"<p>{escape(block.note)}</p>" if block.note else ""
    return f"<details{state}><summary>{escape(block.title)}</summary>{note}{body}</details>"


def _row_html(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _plain(text: str) -> str:
    """Neither markup nor terminal control characters survive. An underscore in a word is safe."""
    printable = "".join(each if each.isprintable() else " " for each in text)
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<!\w)_|_(?!\w)", r"\\\g<0>", printable)
