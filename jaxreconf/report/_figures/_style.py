"""Type, colours and sizes that all figures share."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np

STYLE: Any = {
    "axes.formatter.limits": (-6, 9),
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "font.size": 8,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    # Monitors refuse the default, Type 3.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxreconf",
    # Names are users' text, dollar signs and all.
    "text.parse_math": False,
    "text.usetex": False,
}
# Okabe and Ito's colours, which colour-blind readers can tell apart, as they can Petroff's ten.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MOST_COLOURS = 10

Style = Mapping[str, Any]


def colours_for(count: int) -> list[Any]:
    """For up to `MOST_COLOURS`."""
    return list((COLOURS if count <= len(COLOURS) else matplotlib.color_sequences["petroff10"])[:count])


def thinning(count: int) -> float:
    """The share of their usual size at which so many lines and marks stay apart."""
    return float(np.clip(np.sqrt(8 / count), 0.25, 1))
