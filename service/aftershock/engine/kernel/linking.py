"""A numba pipeline for functions that only other compiled functions call.

numba optimises each function together with all that it calls, and makes machine code of the whole.
A body that is ten calls deep is thus compiled ten times. With this pipeline it stays LLVM IR, and
is compiled once, as part of the function that Python calls.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _IrLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _IrLibrary(JITCodeLibrary):  # type: ignore[misc]
    """If a later numba renames these methods, the code still works, and only compiles slowly."""

    _has_machine_code = True

    @property
    def codegen(self) -> Any:
        # numba would write the address of the function's environment into its machine code.
        return self._codegen if self._has_machine_code else SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        """Its own body has been simplified already."""

    def _finalize_final_module(self) -> None:
        self._finalized, self._has_machine_code = True, False
