"""Read a written report back."""

import base64
import re
from xml.etree import ElementTree


def figures_in(report):
    encoded = re.findall(' src="data:image/svg\\+xml;base64,([^"]*)', report.read_text(encoding="utf-8"))
    return [ElementTree.fromstring(base64.b64decode(svg)) for svg in encoded]
