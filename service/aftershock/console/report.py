"""The console and its data as one HTML file, which needs no service and no network."""

import base64
import json
import re
from typing import Any

from aftershock.console import FILES
from aftershock.engine.kinds import KINDS


def render(data: dict[str, Any]) -> str:
    def text(name: str) -> str:
        return FILES[name].read_text(encoding="utf-8")

    def as_url(name: str) -> str:
        # A module at a data URL has no neighbours, so they go by bare names in the import map.
        source = text(name).replace('from "./', 'from "')
        return f"data:text/javascript;base64,{base64.b64encode(source.encode()).decode()}"

    modules = {name: as_url(name) for name in sorted(FILES) if re.fullmatch(r"\w+\.js", name)}
    kinds = [each.model_dump() for each in KINDS.values()]
    # No text of a user's can end the script element that holds it.
    embedded = json.dumps(data | {"kinds": kinds}, separators=(",", ":"), allow_nan=False).replace(
        "<", r"\u003c"
    )
    before, _, after = re.split(r"<!-- /?assets -->", text("index.html"))
    return f"""{before}<style>{text("console.css")}</style>
<script id="report" type="application/json">{embedded}</script>
<script type="importmap">{json.dumps({"imports": modules})}</script>
<script>{text("plotly.min.js")}</script>
<script type="module">import "app.js";</script>{after}"""
