"""Turning a kernel, with all that it calls, into one object file.

Numba types and lowers each function. Left to itself it would also optimise each, and again within every
caller, and let one kernel run another's copy of a function. Here LLVM gets the whole once, and nothing is
shared. Arithmetic is strictly IEEE, so every process and every CPU rounds alike.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.misc import unliteral
from numba.extending import typeof_impl

import emu.kernels.jit.count_code
import emu.kernels.jit.lane_code  # noqa: F401
from emu.kernels.jit.definition import Definition
from emu.kernels.jit.loader import ENTRY, Code
from emu.kernels.jit.pinned import Form
from emu.kernels.jit.pointer_code import WORD, Pointer, read_member

MOST_INLINED_BLOCKS = 25
_FORMATS = {types.none: "", types.boolean: "?", types.int64: "q", types.float64: "d"}


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of one function, and which others it needs."""

    _finalized: bool

    def add_ir_module(self, module: Any) -> None:
        """Set attributes before parsing. Afterwards llvmlite 0.45 would put them on the return value."""
        for function in module.functions:
            if function.name == "sqrt":  # Unless it is known to set no errno, it stays a call.
                function.attributes.add("readnone")
            if len(function.blocks) > MOST_INLINED_BLOCKS and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True


class _Lowering(Compiler):  # type: ignore[misc]
    """Stops at a `_Part`."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        library = state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        token = object().__sizeof__  # Numba tells compiled functions apart by a built-in object.
        result.target_context.insert_user_function(token, result.fndesc, [library])
        return result._replace(entry_point=token)


@cache
def dispatcher_of(kernel: Definition) -> Any:
    # Without its runtime (_nrt) Numba counts no references, and refuses to compile an allocation.
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return numba.njit(pipeline_class=_Lowering, forceinline=kernel.inline, **options)(kernel.function)


typeof_impl.register(Definition)(lambda kernel, _: numba.typeof(dispatcher_of(kernel)))


def compile_kernel(kernel: Definition, form: Form) -> Code:
    with global_compiler_lock, _without_collection():
        dispatcher, arguments = dispatcher_of(kernel), Pointer(form)
        kinds = tuple(unliteral(kind) for _, kind in arguments.members.values())
        dispatcher.compile(kinds)
        lowered = dispatcher.overloads[kinds]
        entry, result = _write_entry(lowered, arguments)
        module, codegen = _link(entry, lowered.library), lowered.target_context.codegen()
        _optimise(module, codegen._tm)
        return Code(codegen._tm.emit_object(module), result)


@contextmanager
def _without_collection() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _write_entry(lowered: Any, arguments: Pointer) -> tuple[Any, str]:
    context, returned = lowered.target_context, unliteral(lowered.signature.return_type)
    several = isinstance(returned, types.BaseTuple)
    kinds = [_widened(unliteral(kind)) for kind in (returned if several else [returned])]
    if not _FORMATS.keys() >= set(kinds) or (several and types.none in kinds):
        name = lowered.fndesc.qualname
        raise TypeError(f"kernel {name} returns {returned} to Python; return real numbers, or fill an array")
    result = "@" * several + "".join(_FORMATS[kind] for kind in kinds)
    returned = types.Tuple(kinds) if several else kinds[0]
    single = bool(result) and not several
    direct = context.get_data_type(returned) if single else ir.VoidType()
    module = context.create_module(ENTRY)
    function = ir.Function(module, ir.FunctionType(direct, [WORD.as_pointer()] * (1 + several)), ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    values = [read_member(context, builder, arguments, function.args[0], name) for name in arguments.members]
    callee, signature = context.declare_function(module, lowered.fndesc), lowered.signature
    status, value = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.get_python_api(builder).err_set_string(
            "PyExc_RuntimeError", f"{lowered.fndesc.qualname} failed"
        )
    value = context.cast(builder, value, unliteral(signature.return_type), returned)
    if several:
        builder.store(value, builder.bitcast(function.args[1], value.type.as_pointer()), align=1)
    if single:
        builder.ret(context.data_model_manager[returned].as_data(builder, value))
    else:
        builder.ret_void()
    return module, result


def _widened(kind: Any) -> Any:
    if isinstance(kind, types.Integer) and kind.bitwidth < 64:
        return types.int64
    return types.float64 if kind == types.float32 else kind


def _optimise(module: Any, machine: Any) -> None:
    """Loops here are short. Copies of them for long trips would double the code, and the time to make it."""
    _forgo_long_trips()
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.loop_interleaving, tuning.slp_vectorization = True, False, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


@cache
def _forgo_long_trips() -> None:
    for option in ("-unroll-runtime=false", "-enable-epilogue-vectorization=false"):
        llvm.set_option("emu", option)


def _link(entry: Any, library: Any) -> Any:
    module, libraries = llvm.parse_assembly(str(entry)), [library]
    for each in libraries:  # The list grows.
        libraries += [other for other in dict.fromkeys(each._linking_libraries) if other not in libraries]
        module.link_in(each._get_module_for_linking(), preserve=True)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != ENTRY:
            symbol.linkage = "internal"
    return module
