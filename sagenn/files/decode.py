"""From bytes to text."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Read as Windows-1252, other code pages give runs of accents, or symbols and capitals in words.
_GARBLED = re.compile(
    r"[^\x00-\x7f\s]{4}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[A-Z][À-ÖØ-ÞŠŒŽŸ][a-z]|[‚ƒˆ‹›˜¤¦¨¬¯¸]"
    r"|[A-Za-z][„…†‡‰“”•¡-¬®-³¶¹-¿][a-z]"
)


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a note if its encoding was inferred.

    A byte-order mark settles the encoding. Otherwise it is `encoding`, UTF-16 if every other
    byte is zero, UTF-8 if that is valid, and Windows-1252 if that reads as Western text.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data[:2000])
    notes = []
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError as error:
        if chosen:
            raise ValueError(
                f"{name} is not valid {chosen} ({error}). Check the encoding."
            ) from None
        text = _legacy(data, name)
        notes.append(
            f"{name} is not UTF-8 and was read as Windows-1252; the encoding option overrides that."
        )
    if "\0" in text:
        raise ValueError(f"{name} is not a text file. Save it as CSV or xlsx.")
    return unicodedata.normalize("NFC", text).rstrip("\x1a").lstrip("\ufeff"), notes


def _unmarked_utf16(start: bytes) -> str | None:
    for zeros, codec in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return codec
    return None


def _legacy(data: bytes, name: str) -> str:
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    found = re.search("\ufffd", text) or _GARBLED.search(text)
    if found or re.search("[ÂÃ][\x80-\xbf]", text):
        line = text.count("\n", 0, found.start()) + 1 if found else 1
        raise ValueError(
            f"{name} is not UTF-8, and line {line} does not read as Windows-1252 either. Name its "
            "encoding with the encoding option (cp1250, cp1251, cp850, mac_roman, shift_jis, ...), "
            "or save it as UTF-8."
        )
    return text
