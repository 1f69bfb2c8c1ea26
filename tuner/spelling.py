"""Text for streams that cannot encode every symbol, such as a Windows pipe: `Ms ≤ 1.6` becomes `Ms <= 1.6`.

A character that the stream has is never changed. One that it lacks is spelt out in ASCII, so no meaning is lost.
"""

import codecs
import locale
import re
import sys
import unicodedata

SPELL_OUT = "looptuner-spell-out"
"""The name of an error handler, for the `errors` of a stream or of `str.encode`."""

_SIGNS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("·⋅∙•", "*"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”″", '"'),
    **dict.fromkeys("µμ", "u"),
    "×": "x",
    "÷": "/",
    "⁄": "/",
    "±": "+-",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "→": "->",
    "←": "<-",
    "↔": "<->",
    "⇒": "=>",
    "—": "--",
    "‖": "||",
    "°": "deg",
    "ß": "ss",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "_hat",
    "\N{COMBINING DOT ABOVE}": "_dot",
    "\N{COMBINING MACRON}": "_bar",
}
_WORDS = {"∞": "inf", "√": "sqrt", "∫": "integral", "∑": "sum", "∂": "d", "λ": "lambda", "Λ": "Lambda", "Ω": "ohm"}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_SCRIPT_MARKS = {"<super>": "^", "<sub>": "_"}


def _script_mark(character: str) -> str:
    """^ for a superscript, _ for a subscript, and nothing for any other."""
    return _SCRIPT_MARKS.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _word(character: str) -> str | None:
    if character in _WORDS:
        return _WORDS[character]
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return None


def _in_ascii(character: str) -> str:
    if character.isascii():
        return character
    if spelling := _SIGNS.get(character) or _word(character):
        return spelling
    parts = unicodedata.normalize("NFKD", character)
    unmarked = "".join(part for part in parts if not unicodedata.combining(part))
    # A letter may lose its accent, but a sign such as ≰ means something else without its stroke.
    if unmarked not in ("", character) and (character.isalpha() or unmarked == parts):
        return "".join(map(_in_ascii, unmarked))
    is_symbol = unicodedata.category(character).startswith(("S", "P"))
    if is_symbol:
        return f"[{unicodedata.name(character).lower()}]"
    return character.encode("ascii", "backslashreplace").decode("ascii")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """The ASCII for the first character that could not be encoded, and the position at which to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, start = error.object, error.start
    end = start + 1
    if mark := _script_mark(text[start]):
        while end < len(text) and _script_mark(text[end]) == mark:
            end += 1
        return mark + "".join(map(_in_ascii, text[start:end])), end
    needs_space = _word(text[start]) and text[end : end + 1].isalnum()
    return _in_ascii(text[start]) + (" " if needs_space else ""), end


codecs.register_error(SPELL_OUT, _spell_out)


def for_printing(text: str) -> str:
    """`text` as both standard output and a file opened with the default encoding can take it.

    It is for a `__str__` or a `__repr__`, which cannot know where it is printed, and must not change the stream.
    """
    for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(do_setlocale=False)):
        if isinstance(encoding, str):
            text = text.encode(encoding, SPELL_OUT).decode(encoding)
    return text
