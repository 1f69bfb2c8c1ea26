"""Printing where not every symbol can be encoded."""

import io
import locale
import os
import subprocess
import sys

import pytest
from studies import run, single

import tuner
from tuner.spelling import SPELL_OUT

TABLES = single("2*exp(-s)/(5*s + 1)", strategy=[{"kind": "simc"}])


@pytest.fixture(scope="module")
def result():
    result = run(TABLES)
    result.document["verdict"]["checks"].append("Ms ≤ 1.6 at 2 × the gain → ≈ −3 °C")
    return result


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("a − b ≤ 2 × 3 °C → é", "cp1252", "a - b <= 2 × 3 °C -> é"),
        ("a − b ≥ 2 × 3 °C ≈ é", "ascii", "a - b >= 2 x 3 degC ~ e"),
        ("σ·Kc·∫e dt + Δu", "cp1252", "sigma·Kc·integral e dt + Delta u"),
        ("s⁻¹ Aᵀ xᵢ x̂ …", "cp437", "s^-1 A^T x_i x_hat ..."),
        ("A ⊂ B ≰ C", "cp1252", "A [subset of] B [neither less-than nor equal to] C"),
        ("温 \udcff", "cp1252", "\\u6e29 \\udcff"),
        ("a − σ ≤ 温", "utf-8", "a − σ ≤ 温"),
    ],
    ids=range(7),
)
def test_what_a_stream_lacks_is_spelt_out(text, encoding, expected):
    assert text.encode(encoding, SPELL_OUT).decode(encoding) == expected


def test_every_character_has_a_spelling():
    everything = "".join(map(chr, range(0x80, 0x20000)))
    for character in everything:
        assert character.encode("ascii", SPELL_OUT), hex(ord(character))


@pytest.mark.parametrize(
    ("encoding", "sentence"),
    [
        ("cp1252", "Ms <= 1.6 at 2 × the gain -> ~ -3 °C"),
        ("cp437", "Ms ≤ 1.6 at 2 x the gain -> ≈ -3 °C"),
        ("ascii", "Ms <= 1.6 at 2 x the gain -> ~ -3 degC"),
    ],
    ids=["cp1252", "cp437", "ascii"],
)
def test_results_print(result, encoding, sentence, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(result, result.best, result.candidates, tuner.load_study(TABLES))
    text = stream.buffer.getvalue().decode(encoding)
    assert sentence in text
    assert "u -> y" in text
    assert stream.errors == "strict"


def test_a_result_prints_to_a_file_in_the_default_encoding(result, monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda do_setlocale: "cp1252")
    assert b"Ms <= 1.6" in str(result).encode("cp1252")


def test_symbols_stay_where_they_can(result, monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda do_setlocale: "utf-8")
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    assert "Ms ≤ 1.6 at 2 × the gain → ≈ −3 °C" in str(result)


def test_exported_equations_keep_their_signs(result, tmp_path):
    result.save(tmp_path)

    def exported(encoding):
        words = [sys.executable, "-m", "tuner", "export", str(tmp_path), "simc"]
        return subprocess.check_output(words, env=os.environ | {"PYTHONIOENCODING": encoding}).decode(encoding)

    full, narrow = exported("utf-8"), exported("cp1252")
    assert "e = r − y" in full
    assert "e = r - y" in narrow
    assert "?" not in narrow
