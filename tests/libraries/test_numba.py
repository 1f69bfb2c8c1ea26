import numpy as np
import pytest

from tuner.kernel.jit import vector
from tuner.kernel.jit.cache import inlined, jit
from tuner.kernel.jit.intrinsics import call_kernel, move_row
from tuner.kernel.symbolic.tree import apply


def test_a_compiled_function_calls_a_kernel_by_its_address():
    (row,) = vector.Bank(0).rows(1)
    kernel = vector.compile_kernel([(row, apply("lookup", row, 1))])

    @jit()
    def look_up_and_add(kernel: int, bank: int, table: int):
        call_kernel(kernel, bank, bank, bank, table)
        move_row(bank, bank, 0.5)

    bank, table = np.arange(vector.LANES, dtype=float), 10.0 * np.arange(vector.LANES + 1)
    look_up_and_add(kernel.address, bank.ctypes.data, table.ctypes.data)
    assert bank.tolist() == (table[1:] + 0.5).tolist()


@inlined
def _weight(value):
    return np.hypot(value.real, value.imag)


def test_a_compiled_function_takes_each_kind_of_argument_and_makes_arrays():
    @jit("f8(c16[:,::1], f8[:], i8, f8, b1)")
    def total(matrix, strided, row, factor, negated):
        if row < 0:
            raise ValueError("no such row")
        terms = np.zeros(len(strided))
        for i in range(len(terms)):
            terms[i] = _weight(matrix[row, i]) * strided[i]
        return terms.sum() * (-factor if negated else factor)

    matrix, backwards = np.array([[0, 0], [3 + 4j, 13j]]), np.arange(4.0)[::-2]
    assert total(matrix, backwards, 1, 0.5, True) == -(5 * 3 + 13 * 1) / 2
    with pytest.raises(ValueError, match="no such row"):
        total(matrix, backwards, -1, 0.5, False)
    for unfit in (matrix.T, matrix.real.copy(), matrix[0]):
        with pytest.raises(TypeError):
            total(unfit, backwards, 1, 0.5, False)
