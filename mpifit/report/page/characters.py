"""Text from the user's files, made fit to show."""

import re
import unicodedata

# What XML forbids, what UTF-8 cannot hold, and what would reverse the text that follows it.
_UNFIT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Widths in em, rounded up from those of Helvetica and its look-alikes.
_WIDTHS = {
    **dict.fromkeys("ijl|'", 0.24),
    **dict.fromkeys(" .,:;!ftI/[]\\()-r", 0.32),
    **dict.fromkeys("ABCDEFGHKLNOPQRSTUVXYZw&", 0.73),
    **dict.fromkeys("mMW%@\N{HORIZONTAL ELLIPSIS}", 0.95),
}


def visible(text: str) -> str:
    """With a control character as its symbol, and the replacement character for whatever else cannot be shown."""
    return _UNFIT.sub(lambda found: chr(0x2400 + ord(found[0])) if found[0] < " " else "\ufffd", text)


def typeable(command: str) -> str:
    """A line from `shlex.join`, which has such characters only inside single quotes, with their bytes spelt out."""

    def spell(found: re.Match[str]) -> str:
        return "'$'" + "".join(f"\\x{byte:02x}" for byte in found[0].encode(errors="surrogateescape")) + "''"

    return _UNFIT.sub(spell, command)


def width(text: str, size: float) -> float:
    """An estimate in pixels, which errs on the wide side."""
    return size * sum(_WIDTHS.get(c) or (0.58 if c.isascii() else _foreign_width(c)) for c in text)


def _foreign_width(character: str) -> float:
    return 1.25 if unicodedata.east_asian_width(character) in "WF" else 0.8


def shortened(text: str, size: float, room: float) -> str:
    """The middle goes, because long names tend to differ at their ends."""
    kept = min(len(text), int(4 * room / size))
    short = text
    while kept > 2 and width(short, size) > room:
        kept -= 1
        short = f"{text[: kept - kept // 3]}\N{HORIZONTAL ELLIPSIS}{text[len(text) - kept // 3 :]}"
    return short
