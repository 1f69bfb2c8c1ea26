"""Compiled code is kept on disk, survives damage to it, and does not outlive the description of its arguments."""

import os
import subprocess
import sys

import pytest

from tuner.files import cache_folder

LAYOUT = """
from typing import Annotated, NamedTuple
from tuner.arrays import Floats

class Pair(NamedTuple):
    {}: Annotated[Floats, "items"]
    {}: Annotated[Floats, "items"]
"""
COPY = """
import numpy as np
from numba.core.event import install_recorder
from pair import Pair
from tuner.kernel.jit.cache import jit

@jit()
def copy(pair: Pair):
    pair.target[0] = pair.source[0]

pair = Pair(source=np.ones(1), target=np.zeros(1))
with install_recorder("numba:compile") as compilations:
    copy(pair)
print(pair.source[0], pair.target[0], "compiled" if compilations.buffer else "loaded")
"""
KERNEL = """
import ctypes, sys
import numpy as np
from tuner.kernel.jit.vector import LANES, Bank, compile_kernel

x, data = Bank(0).rows(1), np.full(LANES, 3.0)
kernel = compile_kernel([(x, x * x + 1)])
ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(kernel.address)(*[data.ctypes.data] * 4)
print(data.mean(), "compiled" if "tuner.kernel.jit.instructions" in sys.modules else "loaded")
"""
COST = """
import tuner
print(tuner.load_study("tank-minimum-phase").cost(tuner.PID([[3.0, 0], [0, 2.7]], [[0.1, 0], [0, 0.0675]])))
"""


def printed(program, folder, cache, **variables):
    (folder / "program.py").write_text(program, encoding="utf-8")
    environment = os.environ | {"LOOPTUNER_CACHE": str(cache)} | variables
    return subprocess.check_output([sys.executable, "-B", folder / "program.py"], env=environment, text=True).strip()


def test_a_change_in_the_layouts_file_alone_compiles_the_function_again(tmp_path):
    def result(*fields):
        (tmp_path / "pair.py").write_text(LAYOUT.format(*fields), encoding="utf-8")
        return printed(COPY, tmp_path, tmp_path / "cache")

    assert result("source", "target") == "1.0 1.0 compiled"
    assert result("target", "source") == "1.0 1.0 compiled"
    assert result("source", "target") == "1.0 1.0 loaded"


@pytest.mark.parametrize(("program", "value"), [(KERNEL, "10.0"), (COPY, "1.0 1.0")], ids=["kernel", "function"])
def test_the_cache_is_used_and_survives_damage(program, value, tmp_path):
    (tmp_path / "pair.py").write_text(LAYOUT.format("source", "target"), encoding="utf-8")

    def twice(cache):
        return [printed(program, tmp_path, cache, NUMBA_CACHE_DIR=str(tmp_path / "numba")) for _ in range(2)]

    assert twice(tmp_path / "cache") == [f"{value} compiled", f"{value} loaded"]
    (code,) = (tmp_path / "cache").iterdir()
    code.write_bytes(code.read_bytes()[:200] + bytes(100) + code.read_bytes()[300:])
    assert twice(tmp_path / "cache") == [f"{value} compiled", f"{value} loaded"]
    assert twice(code / "cannot be a folder") == [f"{value} compiled"] * 2
    assert not [*tmp_path.rglob("*.nb[ic]")]  # Numba would load these unchecked.


def test_code_is_not_taken_for_that_of_another_system(tmp_path):
    elsewhere = KERNEL.replace(
        "x, data =",
        "from unittest import mock; from tuner.kernel.jit import store\n"
        "store.binding = mock.Mock(get_process_triple=lambda: 'x86_64-unknown-linux-other')\n"
        "x, data =",
    )
    assert [printed(program, tmp_path, tmp_path / "cache") for program in (KERNEL, elsewhere)] == ["10.0 compiled"] * 2


def test_it_runs_where_numba_is_told_not_to_compile(tmp_path):
    expected = float(printed(COST, tmp_path, cache_folder()))
    assert float(printed(COST, tmp_path, tmp_path / "cache", NUMBA_DISABLE_JIT="1")) == pytest.approx(expected)
