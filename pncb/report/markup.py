"""HTML in which every string is text, unless it was made here."""

import base64
import html
from collections.abc import Iterable, Sequence

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #ccd; break-after: avoid }
h3 { margin: 2.2rem 0 0; break-after: avoid }
figure { margin: 1.2rem 0; break-inside: avoid }
img { width: 100%; max-width: 54rem }
figcaption, caption { color: #505860; font-size: 13.5px; text-align: left }
div { overflow-x: auto; margin: 1rem 0 }
caption { padding-bottom: .2rem; min-width: 30rem }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: left; vertical-align: top; max-width: 30rem }
th { border-top: 1.5px solid; border-bottom: 1px solid; vertical-align: bottom }
tr:last-child td { border-bottom: 1.5px solid }
tr:nth-child(odd) td { background: #f5f6f8 }
.number { text-align: right }
td { white-space: nowrap }
td.long { white-space: normal; min-width: 14rem }
ul { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem }
"""
_LONG_CHARACTERS = 30
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup, which is not escaped again."""


class Number(str):
    """A cell that is set to the right."""


def number(value: float | None, digits: int = 0, scale: float = 1) -> Number:
    return Number("\u2013" if value is None else f"{value * scale:,.{digits}f}")


def tag(name: str, *children: str, style: str = "") -> Html:
    inside = "".join(c if isinstance(c, Html) else html.escape(c) for c in children)
    attributes = f' class="{style}"' if style else ""
    return Html(f"<{name}{attributes}>{inside}</{name}>")


def table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """Nothing, if there are no rows."""
    rows = list(rows)
    if not rows:
        return Html()
    numeric = [isinstance(cell, Number) for cell in rows[0]]
    lines = [
        tag("tr", *(_cell(kind, cell, n) for cell, n in zip(row, numeric, strict=True)))
        for kind, row in [("th", headings), *(("td", row) for row in rows)]
    ]
    return tag("div", tag("table", tag("caption", caption), *lines))


def _cell(kind: str, text: str, numeric: bool) -> Html:
    return tag(kind, text, style="number" if numeric else "long" * (len(text) > _LONG_CHARACTERS))


def figure(svg: bytes, caption: str) -> Html:
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    image = Html(f'<img alt="{html.escape(caption.partition(".")[0])}" src="{source}">')
    return tag("figure", image, tag("figcaption", caption))


def document(title: str, body: Iterable[Html]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            tag("title", title),
            f"<style>{_STYLE}</style>",
            *body,
            "</html>\n",
        ]
    )
