"""The report: one page that works offline."""

import base64
import io
import warnings
from importlib.resources import files

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ..formation._result import Result
from . import _figures, _summary


def render(result: Result) -> str:
    page = (files(__package__) / "report.html.jinja").read_text(encoding="utf-8")
    with matplotlib.rc_context(_figures.STYLE):
        figures = {
            "Trajectories": _embed(_figures.trajectories(result)),
            "Separation over time": _embed(_figures.separation(result)),
            "Convergence": _embed(_figures.convergence(result)),
        }
    template = jinja2.Template(page, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return template.render(result=result, summary=_summary, figures=figures)


def _embed(figure: Figure) -> str:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # The text stays text, so the browser's fonts draw what Matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
