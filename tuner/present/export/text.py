"""Everything that comes from a results file reaches generated code through one of these."""

import re
import unicodedata
from collections.abc import Iterable
from math import isfinite

from tuner.text import visible

_SPELT = str.maketrans(
    {"·": "*", "−": "-", "–": "-", "→": "->", "°": "deg", "μ": "u", "≤": "<=", "≥": ">=", "±": "+-", "≈": "~"}
    | {"×": "x", "Ω": "ohm", "ß": "ss", '"': "'", "’": "'"}
)
_LONGEST_SYMBOL = 40


def _ascii(text: str) -> str:
    """Without accents; a letter that ASCII cannot spell becomes _."""
    letters = unicodedata.normalize("NFKD", text).translate(_SPELT)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    one_line = " ".join(plain.split())
    return re.sub(r"[^ -~]", "_", one_line)


def comment(text: str) -> str:
    """One line that cannot open, close or continue a comment, a pragma or a string in any of the languages."""
    line = re.sub(r"[\\?{}$]", "_", _ascii(text))
    return re.sub(r"(?<=[/(])(?=\*)|(?<=\*)(?=[/)])|(?<=/)(?=/)", " ", line)


def symbols(names: Iterable[str]) -> list[str]:
    """Parts of identifiers, distinct even where case is ignored, and with _ only between letters or digits."""
    taken: dict[str, str] = {}
    for name in names:
        stem = "_".join(re.findall(r"[A-Za-z0-9]+", _ascii(name)))
        stem = stem[:_LONGEST_SYMBOL].rstrip("_")
        if not stem[:1].isalpha():
            stem = f"x{stem}"
        symbol = stem
        number = 1
        while symbol.lower() in taken:
            number += 1
            symbol = f"{stem}_{number}"
        taken[symbol.lower()] = symbol
    return list(taken.values())


def literal(value: float) -> str:
    """A number that reads back exactly. It always has a decimal point, which Structured Text insists on."""
    if not isfinite(value):
        raise ValueError(f"{value} in a controller")
    digits, mark, exponent = repr(float(value) + 0.0).partition("e")
    return digits + ("" if "." in digits else ".0") + mark.upper() + exponent


def for_terminal(text: str) -> str:
    """Without the control characters that would drive a terminal."""
    return visible(text, keep="\n")
