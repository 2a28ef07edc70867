"""The report: one page that works offline."""

import base64
import io
import warnings
from importlib.resources import files

import jinja2
import matplotlib
from matplotlib.figure import Figure

from .._missions import Saved
from ._drawing import STYLE
from ._summary import headline
from ._views import setting, title, view_of


def render(result: Saved) -> str:
    page = (files(__package__) / "report.html.jinja").read_text(encoding="utf-8")
    view = view_of(result.scenario, result)
    with matplotlib.rc_context(STYLE):
        figures = {heading: _embed(figure) for heading, figure in view.figures(result).items()}
    return jinja2.Template(page, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).render(
        result=result,
        title=title(result),
        setting=setting(result),
        headline=headline(result),
        key_figures=view.key_figures(result.scenario, result),
        listings=view.listings(result),
        figures=figures,
        model=view.model(result.scenario),
    )


def _embed(figure: Figure) -> str:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # The text stays text, so the browser's fonts draw what Matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(
            svg, format="svg", dpi=200, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
