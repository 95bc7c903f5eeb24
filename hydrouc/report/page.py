"""Fill a template and inline plotly.js, so that a page is one file that needs no network."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from hydrouc import __version__
from hydrouc.errors import HydroucError
from hydrouc.formats.base.inputs import InputFile


def render(template: str, inputs: Sequence[InputFile] = (), **values: object) -> str:
    """Fill an HTML template, with plotly.js inlined."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template)
    return page.render(plotly_js=_plotly_js(), version=__version__, inputs=inputs, **values)


def _plotly_js() -> str:
    # Only the file is needed; importing the package would take longer than writing the page.
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise HydroucError("The plotly package is missing. Install hydrouc again, with its dependencies.")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
