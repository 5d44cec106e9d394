"""CasADi functions that are quick to call."""

from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from cranestack.geometry import Array
from cranestack.native import cached_build, is_available, run_compiler

_COMPILER_ARGUMENTS = ("-O1", "-shared", "f.c", "-o", "f.so", "-lm")


class BufferedFunction:
    """A CasADi function that works on fixed arrays, which saves the 30 us or more that converting arguments takes.

    Call it with its arguments, or fill `inputs` in place and call it without any. Either way the results are in
    `outputs`. A column is a flat array here, and each matrix is the transpose of CasADi's.
    """

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self._run = function.buffer()
        self.inputs = [_array_for(*function.size_in(index)) for index in range(function.n_in())]
        self.outputs = [_array_for(*function.size_out(index)) for index in range(function.n_out())]
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.reshape(-1).data)

    @classmethod
    def of(cls, inputs: list[ca.SX], outputs: list[ca.SX]) -> "BufferedFunction":
        """The function from the symbols `inputs` to the expressions `outputs`.

        It is compiled if there is a C compiler. If not, CasADi's interpreter does the same arithmetic about five
        times slower. These functions depend on the rig, so a wheel cannot bring them ready-built.
        """
        function = ca.Function("f", inputs, [ca.densify(output) for output in outputs], {"cse": True})
        recipe = f"{ca.__version__} {_COMPILER_ARGUMENTS} {function.serialize()}"
        if not is_available("function", recipe):
            return cls(function)

        def build(folder: Path) -> None:
            code = ca.CodeGenerator("f.c")
            code.add(function)
            code.generate(f"{folder}/")
            run_compiler(_COMPILER_ARGUMENTS, folder)

        return cls(ca.external("f", str(cached_build("function", recipe, build) / "f.so")))

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Returns `outputs`, which the next call overwrites. Inputs that are left out keep their values."""
        for array, argument in zip(self.inputs, arguments, strict=False):
            array[...] = argument
        self._run()
        return self.outputs


def _array_for(rows: int, columns: int) -> Array:
    """CasADi stores a matrix by columns, and numpy by rows."""
    return np.zeros(rows) if columns == 1 else np.zeros((columns, rows))
