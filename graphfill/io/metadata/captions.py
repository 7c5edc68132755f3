"""Plain comments, and Photoshop's image resources, which hold IPTC captions, paths and a thumbnail."""

import struct

from graphfill.io.metadata.previews import blank_previews, holds_picture

COMMENT = "Comment"
_IPTC, _PROFILE = 1028, 1039
# Two kinds of thumbnail, and second copies of EXIF and XMP, which may hold their own.
_THUMBNAILS = (1033, 1036)
_SECOND_COPIES = (1058, 1059, 1060)


def clean_resources(block: bytes, dropped: list[str]) -> tuple[bytes, bytes | None]:
    """The resources without their thumbnails, and the IPTC record among them."""
    kept, iptc = [], None
    start = 0
    while start + 12 <= len(block):
        code, name_length = struct.unpack_from(">HB", block, start + 4)
        body = start + 6 + (name_length + 2) // 2 * 2 + 4
        length = int.from_bytes(block[body - 4 : body])
        if body + length > len(block):
            dropped.append("unreadable Photoshop resources")
            break
        stop = body + length + length % 2
        if code in _THUMBNAILS:
            dropped.append("the Photoshop thumbnail")
        elif code in _SECOND_COPIES:
            dropped.append("Photoshop's copy of the metadata")
        elif code == _IPTC:
            iptc = blank_previews(block[body : body + length])
            dropped += ["the IPTC preview"] * (iptc != block[body : body + length])
            kept.append(block[start:body] + iptc + block[body + length : stop])
        elif code != _PROFILE and holds_picture(block[start:stop]):
            dropped.append("a picture in Photoshop's resources")
        else:
            kept.append(block[start:stop])
        start = stop
    return b"".join(kept), iptc


def iptc_resource(iptc: bytes) -> bytes:
    return b"8BIM" + struct.pack(">HHI", _IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)


def holds_more_than_iptc(resources: bytes, iptc: bytes | None) -> bool:
    # The allowance is for the record's header, and for the digest that Photoshop stores beside it.
    return len(resources) > len(iptc or b"") + 48


def from_comment(comment: bytes) -> tuple[str, str]:
    # Comments declare no encoding, and escaping lets any bytes come back unchanged.
    return COMMENT, comment.decode(errors="surrogateescape")


def clean_comments(comments: list[bytes], dropped: list[str]) -> tuple[tuple[str, str], ...]:
    """Comments as text, less those that hold a picture."""
    kept = [comment for comment in comments if not holds_picture(comment)]
    dropped += ["a picture in a comment"] * (len(kept) < len(comments))
    return tuple(map(from_comment, kept))


def as_comments(text: tuple[tuple[str, str], ...]) -> list[bytes]:
    lines = (words if keyword == COMMENT else f"{keyword}: {words}" for keyword, words in text)
    return [line.encode(errors="surrogateescape") for line in lines]
