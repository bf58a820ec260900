"""Write static pages. They load nothing but the files in `assets` beside them."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import plotly

from beatstack.methods.alignment.table import METHODS
from beatstack.records.files import write_text
from beatstack.report.graph import place
from beatstack.report.parts import Section, shown

_TEMPLATES = Path(__file__).with_name("templates")


def write_page(
    path: Path,
    home: Path,
    title: str,
    sections: Sequence[Section],
    *,
    lead: str = "",
    facts: Mapping[str, Any] = {},
    notices: Sequence[tuple[str, str]] = (),
    files: Sequence[str] = (),
    pages: Mapping[str, str] = {},
) -> Path:
    """`home` is the index page. A notice is (`failed`, `warning` or `note`; its text)."""
    text = _template().render(
        root="../" * (len(path.relative_to(home.parent).parts) - 1),
        is_home=path == home,
        title=title,
        lead=lead,
        facts=facts,
        notices=notices,
        sections=sections,
        files=files,
        pages=pages,
    )
    return write_text(path, text)


def write_assets(folder: Path) -> list[Path]:
    library = Path(plotly.__file__).with_name("package_data") / "plotly.min.js"
    sources = [library, *_TEMPLATES.glob("*.js"), *_TEMPLATES.glob("*.css")]
    return [write_text(folder / "assets" / s.name, s.read_text("utf-8")) for s in sorted(sources)]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters |= {"shown": shown, "vars": vars, "kind": lambda item: type(item).__name__}
    environment.globals |= {"methods": METHODS, "place": place}
    return environment.get_template("page.html")
