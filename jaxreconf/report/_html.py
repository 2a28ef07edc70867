"""The report: one page that works offline."""

import base64
import io
import warnings
from importlib.resources import files

import jinja2
import matplotlib
from matplotlib.figure import Figure

from .._missions import Saved
from ..study import Study
from ._drawing import STYLE
from ._views import figures_of, page_of


def render(result: Saved | Study) -> str:
    text = (files(__package__) / "report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(text, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    with matplotlib.rc_context(STYLE):
        figures = {heading: _embed(figure) for heading, figure in figures_of(result).items()}
    return template.render(result=result, figures=figures, **page_of(result)._asdict())


def _embed(figure: Figure) -> str:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # The text stays text, so the browser's fonts draw what Matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(
            svg, format="svg", dpi=200, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
