"""The numbers of a .fis file. MATLAB evaluates its lists, so people write `[-pi/4 0 Inf]`; here they are parsed."""

import re

from tuner.errors import InputError
from tuner.kernel.symbolic.parser import parse

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"[+-]?{_DECIMAL}")
_INFINITY = re.compile(r"[+-]?inf", re.IGNORECASE | re.ASCII)
_ARITHMETIC = re.compile(rf"(?:(?>{_DECIMAL})(?!\.)|pi|[-−+*/^()])+")
# In MATLAB [1 - 2] and [1- 2] hold one number, but [1 -2] holds two.
_SPACED_OPERATOR = re.compile(r"\s*([*/^])\s*|\s*([-−+])\s+")


def read_number(text: str) -> float:
    """A number that is written out, such as a count or a rule's weight."""
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError(f"{text.strip()[:40]!r} is not a finite number; write one such as -0.5, with a decimal point")
    return float(text)


def _element(text: str) -> float:
    if _NUMBER.fullmatch(text) or _INFINITY.fullmatch(text):
        return float(text)
    # MATLAB reads a^b^c from the left, and our parser from the right.
    if text.count("^") > 1:
        raise ValueError(f"{text[:40]!r} has more than one power; write its value")
    if _ARITHMETIC.fullmatch(text):
        try:
            return float(parse(text, {}, "").value)
        except InputError:
            pass
    raise ValueError(
        f"{text[:40]!r} is not a finite number; write one such as -0.5, with a decimal point, or such as 3*pi/4"
    )


def _words(text: str) -> list[str]:
    """`text`, split at the spaces that MATLAB takes to part two numbers."""
    words: list[str] = []
    for word in _SPACED_OPERATOR.sub(r"\1\2", text).split():
        in_brackets = words and words[-1].count("(") > words[-1].count(")")
        if in_brackets and (words[-1].endswith("(") or word.startswith((")", "+", "-", "−"))):
            words[-1] += word
        else:
            words.append(word)
    return words


def read_list(text: str) -> list[float]:
    """Numbers in square brackets. Each may be Inf, -Inf, or arithmetic (+ - * / ^) on numbers and pi."""
    if not (text.startswith("[") and text.endswith("]")):
        raise ValueError(f"cannot read {text[:40]!r}; write numbers in square brackets, such as [0 1]")
    inside = text[1:-1]
    by_comma = [_words(part) for part in inside.split(",")]
    # Commas separate only where they stand between every pair: in [0,5 1] the comma is a decimal one.
    if all(len(words) == 1 for words in by_comma):
        return [_element(words[0]) for words in by_comma]
    return [_element(word) for word in _words(inside)]


def format_numbers(*values: float) -> str:
    """With spaces between them, and all the digits needed to read them back."""
    return " ".join(repr(float(value)).removesuffix(".0").replace("inf", "Inf") for value in values)
