"""Numba's compiler, spared the work that these kernels do not need. It takes half as long.

Numba optimizes each function together with all that it calls, and makes machine code of it. Here
that is done once, for a whole kernel. This leans on numba's private names, so a version that has
not been tried gets numba's own compiler, with the same results.
"""

import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.codegen import CodeLibrary, JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_machinery import PassManager
from numba.core.targetconfig import ConfigStack

# Kernels have no `with`, inner functions, comprehensions, unrolled loops or array expressions.
_IDLE_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
}


class _Whole(JITCodeLibrary):
    @cached_property
    def callees(self) -> list[CodeLibrary]:
        """Each after all of its callers, since the linker skips what nothing has asked for yet."""
        found = list(dict.fromkeys(self._linking_libraries))
        for library in tuple(found):
            found += library.callees if isinstance(library, _Part) else []
        return list(dict.fromkeys(reversed(found)))[::-1]

    def finalize(self) -> None:
        self._linking_libraries = self.callees
        super().finalize()

    def add_ir_module(self, module: ir.Module) -> None:
        """The wrapper that unpacks Python's arguments is long, and not worth optimizing."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Only enough to make it small."""
        module.data_layout, passes = (
            self._codegen._data_layout,
            llvm.create_new_module_pass_manager(),
        )
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """Without the first round, which is for reference counts."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        for function in self._final_module.functions:
            if function.is_declaration and function.name.startswith("_ZN"):
                raise RuntimeError(f"{function.name} was not linked into {self.name}.")


class _Part(_Whole):
    def finalize(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        # All that numba asks of the machine code is a place for the function's environment.
        names = (variable.name for variable in self._final_module.global_variables)
        indices = [f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name]
        self._final_module = llvm.parse_assembly("\n".join(indices))
        self._finalize_final_module()


class OfKernels(Compiler):
    library_class: type[_Whole] = _Whole

    def define_pipelines(self) -> list[PassManager]:
        # Numba compiles a function again for each caller whose flags differ.
        flags = ConfigStack().top()
        flags.release_gil, flags.forceinline, flags.no_cpython_wrapper = False, False, True
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _IDLE_PASSES]
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> CompileResult:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library, collecting = library, gc.isenabled()
        gc.disable()  # numba keeps most of what it makes, so a search for garbage finds little
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class OfParts(OfKernels):
    library_class = _Part
