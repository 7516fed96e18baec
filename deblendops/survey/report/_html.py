"""The parts of a page that needs no other file, and runs no script."""

from __future__ import annotations

import base64
import gc
import io
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2430; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccd }
img { max-width: 100% }
th { text-align: left; padding-right: 2rem; font-weight: 600; white-space: nowrap }
pre { background: #f2f4f7; padding: .8rem; white-space: pre-wrap }
li { color: #8a3b00 }
.verdict { font-size: 1.4rem; padding: .8rem 1rem; border-left: .5rem solid; background: #f2f4f7 }
.good { border-color: #2b7a3d } .fair { border-color: #c98a00 } .poor { border-color: #b3261e }
"""


def _picture(figure: Figure, description: str) -> str:
    with io.BytesIO() as buffer:
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
        data = base64.b64encode(buffer.getvalue()).decode()
    figure.clear()
    gc.collect(1)  # a figure's arrays lie in reference cycles
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def section(title: str, text: str, figure: Figure | None) -> str:
    return f"<h2>{escape(title)}</h2>{text}{_picture(figure, title) if figure else ''}"


def table(rows: dict[str, object]) -> str:
    cells = (f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(cells)}</table>"


def listed(title: str, notes: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return section(title, f"<ul>{items}</ul>" if items else "<p>None.</p>", None)


def page(title: str, parts: list[str]) -> str:
    head = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>",
        f"<body><h1>{escape(title)}</h1>",
    ]
    return "\n".join([*head, *parts, "</body></html>\n"])
