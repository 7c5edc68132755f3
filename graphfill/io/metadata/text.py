"""Keyword and text pairs, in formats that have only plain comments."""

COMMENT = "Comment"


def from_comment(comment: bytes) -> tuple[str, str]:
    # Comments declare no encoding, and escaping lets any bytes come back unchanged.
    return COMMENT, comment.decode(errors="surrogateescape")


def as_comments(text: tuple[tuple[str, str], ...]) -> list[bytes]:
    lines = (words if keyword == COMMENT else f"{keyword}: {words}" for keyword, words in text)
    return [line.encode(errors="surrogateescape") for line in lines]
