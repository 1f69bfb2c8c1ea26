"""Compiled code must not outlive the description of its arguments."""

import os
import subprocess
import sys

LAYOUT = """
from typing import Annotated, NamedTuple
from tuner.arrays import Floats

class Pair(NamedTuple):
    {}: Annotated[Floats, "items"]
    {}: Annotated[Floats, "items"]
"""
PROGRAM = """
import numpy as np
from pair import Pair
from tuner.jit.typed import typed_jit

@typed_jit
def copy(pair: Pair) -> None:
    pair.target[0] = pair.source[0]

pair = Pair(source=np.ones(1), target=np.zeros(1))
copy(pair)
print(pair.source[0], pair.target[0])
"""


def test_a_change_in_the_layouts_file_alone_compiles_the_function_again(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM, encoding="utf-8")
    environment = os.environ | {"LOOPTUNER_CACHE": str(tmp_path / "cache")}

    def result_and_versions(*fields):
        (tmp_path / "pair.py").write_text(LAYOUT.format(*fields), encoding="utf-8")
        printed = subprocess.check_output([sys.executable, "-B", tmp_path / "program.py"], env=environment, text=True)
        return printed.split(), len(list((tmp_path / "cache").iterdir()))

    assert result_and_versions("source", "target") == (["1.0", "1.0"], 1)
    assert result_and_versions("source", "target") == (["1.0", "1.0"], 1)
    assert result_and_versions("target", "source") == (["1.0", "1.0"], 2)
