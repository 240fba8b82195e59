"""The analyst console: plain ES modules, served by the API and folded into reports."""

from importlib.resources import files
from pathlib import Path

FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir()} | {
    "plotly.min.js": Path(str(files("plotly") / "package_data" / "plotly.min.js"))
}
