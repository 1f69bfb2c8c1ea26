import os
import subprocess
import sys

import numba
import numpy as np
from llvmlite import ir

from tuner.jit import vector
from tuner.symbolic.tree import apply

KERNEL = """
from tuner.jit.vector import LANES, Bank, compile_kernel
import numpy as np, ctypes
x, data = Bank(0).rows(1), np.full(LANES, 3.0)
kernel = compile_kernel([(x, x * x + 1)])
kernel.ctypes(*[data.ctypes.data_as(ctypes.POINTER(ctypes.c_double))] * 4)
print(data.mean(), kernel.cache_hits)
"""


def test_damage_in_numbas_own_cache_folder_costs_one_compilation(tmp_path):
    folders = {"LOOPTUNER_CACHE": str(tmp_path / "ours"), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}

    def result_and_hits():
        return subprocess.check_output([sys.executable, "-c", KERNEL], env=os.environ | folders).split()

    assert result_and_hits() == [b"10.0", b"0"]
    (code,) = (tmp_path / "numba").rglob("*.nbc")
    whole = code.read_bytes()
    code.write_bytes(whole[:300] + bytes(400) + whole[700:])
    assert result_and_hits() == [b"10.0", b"0"]
    assert result_and_hits() == [b"10.0", b"1"]


def test_no_instruction_of_ours_has_a_typed_pointer(tmp_path, monkeypatch):
    monkeypatch.setenv("LOOPTUNER_CACHE", str(tmp_path))
    monkeypatch.setattr(vector, "_kernels", {})
    pointers, insert = [], ir.IRBuilder._insert

    def record(builder, instruction):
        caller = sys._getframe(1)
        while caller.f_globals["__name__"].startswith("llvmlite"):
            caller = caller.f_back
        if caller.f_globals["__name__"].startswith("tuner.") and isinstance(instruction.type, ir.PointerType):
            pointers.append(instruction.type)
        insert(builder, instruction)

    monkeypatch.setattr(ir.IRBuilder, "_insert", record)
    (row,) = vector.Bank(0).rows(1)
    kernel = vector.compile_kernel([(row, apply("lookup", row, 1))])
    call_kernel, move_row = vector.call_kernel, vector.move_row

    @numba.njit
    def look_up_and_add(kernel, bank, table):
        call_kernel(kernel, bank, bank, bank, table)
        move_row(bank, bank, 0.5)

    bank, table = np.arange(vector.LANES, dtype=float), 10.0 * np.arange(vector.LANES + 1)
    look_up_and_add(kernel.address, bank.ctypes.data, table.ctypes.data)
    assert bank.tolist() == (table[1:] + 0.5).tolist()
    assert {pointer.is_opaque for pointer in pointers} == {True}
