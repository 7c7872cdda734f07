"""A report as one HTML file that loads nothing else."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined

from emu.report.html.document import Document
from emu.report.terminal.console import plain

MAX_TABLE_ROWS = 1000


def render_page(document: Document) -> bytes:
    """Figures go in as images, not as inline SVG, so that no text in them can be taken for markup."""
    environment = Environment(
        loader=PackageLoader("emu.report.html", ""),
        autoescape=True,
        finalize=plain,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    images = {chart.name: b64encode(chart.render("svg")).decode() for chart in document.charts}
    page = environment.get_template("page.html")
    return page.render(report=document, images=images, most_rows=MAX_TABLE_ROWS).encode()
