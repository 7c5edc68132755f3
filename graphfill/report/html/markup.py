"""Build HTML in which every string is text, unless it was built here."""

from base64 import b64encode
from html import escape

from graphfill.report.result import Figure
from graphfill.report.summary import printable

_VOID = {"img", "input", "meta", "link"}


class Markup(str):
    """HTML that needs no further escaping."""


def tag(name: str, /, *children: str | None, **attributes: object) -> Markup:
    """`class_` stands for class, and `aria_label` for aria-label. None leaves a thing out."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    if name in _VOID:
        return Markup(f"<{opening}>")
    inside = "".join(each if isinstance(each, Markup) else _text(each) for each in children if each)
    return Markup(f"<{opening}>{inside}</{name}>")


def image(figure: Figure, description: str, **attributes: object) -> Markup:
    element = tag("img", alt=description, width=figure.width, height=figure.height, **attributes)
    address = f"data:{figure.media_type};base64,{b64encode(figure.content).decode()}"
    # Escaping megabytes of base64 would take time and change nothing.
    return Markup(f'{element[:-1]} src="{address}">')


def _text(text: str) -> str:
    return escape(printable(text))
