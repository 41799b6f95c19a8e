"""Parsing XML, within limits."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from muphys.geometry.formats.contents import content_of
from muphys.geometry.formats.text import narrowed
from muphys.geometry.refusals import BadSurfaceError, naming

MAX_TAGS = 1_000_000


def xml_of(data: bytes) -> Element:
    """Return an element that holds the file's own. SimVascular writes several, side by side."""
    xml = narrowed(data)
    # With a NUL the parser would take the text for UTF-16, in which this search finds nothing.
    if b"<!DOCTYPE" in xml or b"<!ENTITY" in xml or b"\0" in xml:
        raise BadSurfaceError(
            "its XML has a document type, entities or binary data, which its format does not have there",
            "Save it again from the program that made it.",
        )
    if xml.count(b"<") > MAX_TAGS:
        raise BadSurfaceError(f"it has more than {MAX_TAGS:,} XML tags", "Save it as one piece.")
    text = re.sub(r"^\s*<\?xml[^>]*>", "", xml.decode(errors="replace"))
    try:
        found = ElementTree.fromstring(f"<file>{text}</file>")
    except ElementTree.ParseError as error:
        raise BadSurfaceError(f"the file is cut short or is not XML ({error})") from None
    if not len(found):
        raise BadSurfaceError("the file is cut short or is not XML (it has no element)")
    return found


def read_xml(path: Path) -> Element:
    """The same for a file, or a refusal that names it."""
    with naming(path):
        return xml_of(content_of(path))
