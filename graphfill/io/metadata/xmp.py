"""XMP, edited as text so that everything else in the packet stays as it was."""

import re

from graphfill.io.metadata.previews import holds_picture

# Properties that hold a copy of the picture, or that describe one which is stored after it.
_COPIES = rb"""
    (?:xmp|xap):Thumbnails | (?:xmp|xap)GImg:image | (?:GImage|GDepth|GFocus):\w+ | [\w-]+:\w*ImageData
    | G?Container:Directory | Device:(?:Container|Cameras|Profiles) | G?Camera:(?:MotionPhoto|MicroVideo)\w*
    | hdrgm:Version | dcterms:provenance
"""
_ATTRIBUTE = rb"""\s(?:%b)\s*=\s*(?:"[^"]*"|'[^']*')"""
_ELEMENT = rb"<(%b)(?:\s[^<>]*?)?(?:/>|>.*?(?:</\1\s*>|\Z))"
_LONG_VALUE = re.compile(
    rb"""\s[\w.:-]+\s*=\s*(?:"[^"<]{64,}"|'[^'<]{64,}')|<([\w.:-]+)[^<>]*>[^<]{64,}</\1\s*>"""
)
_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[2-8]""")
_RDF = re.compile(rb"<rdf:RDF(?:\s[^<>]*)?(?<!/)>")
_EMPTY = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b"</rdf:RDF></x:xmpmeta>"
)


def clean_xmp(packet: bytes, dropped: list[str]) -> bytes:
    """The packet without any picture, under whatever name, and without pointers to what is not in it."""
    cleaned = _LONG_VALUE.sub(
        lambda found: b"" if holds_picture(found[0]) else found[0], _without(_COPIES, packet)
    )
    if cleaned != packet:
        dropped.append("the thumbnail or list of images in XMP")
    return cleaned


def _without(names: bytes, packet: bytes) -> bytes:
    for form in (_ELEMENT, _ATTRIBUTE):
        packet = re.sub(form % re.sub(rb"\s", b"", names), b"", packet, flags=re.DOTALL)
    return packet


def without_pointers(packet: bytes) -> bytes:
    """Undo `with_pointers`. A list of images that names more than a gain map is left for `clean_xmp`."""
    images = set(re.findall(rb"""Item:Semantic\s*(?:=\s*["']|>)\s*(\w+)""", packet))
    directory = rb"|G?Container:Directory" if images <= {b"Primary", b"GainMap"} else b""
    return _without(rb"xmpNote:HasExtendedXMP|hdrgm:Version" + directory, packet)


def with_pointers(packet: bytes | None, extension: bytes | None, gain_map_length: int | None) -> bytes | None:
    """The packet, with the name of a JPEG's extended XMP, and with an Ultra HDR file's list of images."""
    attributes = elements = b""
    if extension:
        attributes = b' xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="%b"' % extension
    if gain_map_length:
        attributes += (
            b' xmlns:Container="http://ns.google.com/photos/1.0/container/"'
            b' xmlns:Item="http://ns.google.com/photos/1.0/container/item/"'
            b' xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
        )
        item = b'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" %b/></rdf:li>'
        items = item % b'Item:Semantic="Primary"'
        items += item % (b'Item:Semantic="GainMap" Item:Length="%d"' % gain_map_length)
        elements = b"<Container:Directory><rdf:Seq>%b</rdf:Seq></Container:Directory>" % items
    if not attributes:
        return packet
    packet = packet if packet and _RDF.search(packet) else _EMPTY
    # Every description must be about the same thing, and some readers look only at the first.
    about = re.search(rb"""rdf:about\s*=\s*(?:"[^"]*"|'[^']*')""", packet)
    subject = about[0] if about else b'rdf:about=""'
    description = b"<rdf:Description %b%b>%b</rdf:Description>" % (subject, attributes, elements)
    return _RDF.sub(lambda found: found[0] + description, packet, count=1)


def upright_xmp(packet: bytes) -> bytes:
    return _ORIENTATION.sub(rb"\g<1>1", packet)
