"""CasADi functions that are quick to call."""

from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from cranestack.geometry import Array
from cranestack.native import cached_build, run_compiler


class BufferedFunction:
    """A CasADi function on fixed arrays: fill `inputs`, call, read `outputs`. It saves the 30 us or more
    that converting arguments takes. Each matrix is the transpose of CasADi's."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self._run = function.buffer()
        self.inputs = [self._array(function.size_in(i)) for i in range(function.n_in())]
        self.outputs = [self._array(function.size_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.reshape(-1).data)

    @classmethod
    def of(cls, inputs: list[ca.SX], outputs: list[ca.SX]) -> "BufferedFunction":
        """Compiled, which is several times quicker than CasADi's interpreter."""
        function = ca.Function("f", inputs, [ca.densify(output) for output in outputs], {"cse": True})

        def build(folder: Path) -> None:
            code = ca.CodeGenerator("f.c")
            code.add(function)
            code.generate(f"{folder}/")
            run_compiler(["-O1", "-shared", "f.c", "-o", "f.so", "-lm"], folder)

        return cls(ca.external("f", str(cached_build("function", function.serialize(), build) / "f.so")))

    @staticmethod
    def _array(shape: tuple[int, int]) -> Array:
        return np.zeros(shape[0] if shape[1] == 1 else shape[::-1])

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """The outputs are overwritten by the next call."""
        for array, argument in zip(self.inputs, arguments, strict=False):
            array[...] = argument
        self._run()
        return self.outputs
