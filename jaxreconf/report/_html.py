"""The report, which is one page that works offline, and its summary for a notebook."""

import base64
import io
import warnings
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from .._jobs import Saved
from ..study import Study
from ._summary import MOST_VIOLATIONS_SHOWN, shortened
from ._views import page_of

if TYPE_CHECKING:
    from ._figures._sheet import Sheet

_MOST_FIGURES = 48
_MOST_SUMMARY_ROWS, _MOST_SUMMARY_LISTINGS = 16, 12


class _Picture(NamedTuple):
    heading: str
    caption: str
    wide: str
    narrow: str


def render(result: Saved | Study) -> str:
    from ._figures import drawings_of  # Matplotlib is slow to import

    pictures = [
        _Picture(
            each.heading, each.caption, _embed(each.drawn(narrow=False)), _embed(each.drawn(narrow=True))
        )
        for each in islice(drawings_of(result).values(), _MOST_FIGURES)
    ]
    return _template("report.html.jinja").render(page=page_of(result), pictures=pictures)


def summary(result: Saved | Study) -> str:
    page = page_of(result)
    listings = [
        listing._replace(rows=shortened(listing.rows, _MOST_SUMMARY_ROWS))
        for listing in page.listings[:_MOST_SUMMARY_LISTINGS]
    ]
    return _template("summary.html.jinja").render(
        page=page, listings=listings, figures=result.figures, animated=hasattr(result, "animate")
    )


@cache
def _template(name: str) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.globals["most_violations"] = MOST_VIOLATIONS_SHOWN
    return templates.get_template(name)


def _embed(sheet: "Sheet") -> str:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # The text stays text, so the browser's fonts draw what Matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        sheet.savefig(
            svg, format="svg", dpi=200, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
