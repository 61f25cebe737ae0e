"""Compiling a routine for this processor, keeping its machine code, and calling it.

Nothing here may fail a solve: a routine that cannot be had is `None`, and NumPy does its work.
`QUSCP_NATIVE=0` asks for that everywhere, and `QUSCP_DEBUG=1` shows why one could not be had.
"""

import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

from quscp_dsl.core.cache_files import entry_for, read_entry, source_digest, write_entry
from quscp_dsl.core.deadline import shielded
from quscp_dsl.kernels.native.subset import address_of

OPERATIONS_PER_CALL = 10**8  # about a tenth of a second, after which Python sees a Ctrl-C
_SCALARS = {int: ctypes.c_int64, float: ctypes.c_double, None: None}
_NUMBERS = itertools.count()
_LOCK = threading.RLock()
_usual: list[tuple[Any, ...]] = []
_loaded: dict[tuple[Any, ...], "Compiled | None"] = {}


class Compiled:
    """A routine in memory. It is called with numbers, `Struct`s and C-contiguous arrays."""

    def __init__(self, library: Any, kinds: Sequence[Any]) -> None:
        self._library = library  # the code lives as long as this does
        self.address: int = library["entry"]
        *arguments, result = (_SCALARS.get(kind, ctypes.c_void_p) for kind in kinds)
        self._function = ctypes.CFUNCTYPE(result, *arguments)(self.address)  # type: ignore[arg-type]
        self._words = [_word_for(kind) for kind in kinds[:-1]]

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*[word(it) for word, it in zip(self._words, arguments, strict=True)])


def _word_for(kind: Any) -> Callable[[Any], Any]:
    """How an argument with this annotation is passed."""
    if kind in (int, float):
        return kind
    return attrgetter("address") if isinstance(kind, type) else address_of


def is_enabled() -> bool:
    """Whether the user allows machine code."""
    return os.environ.get("QUSCP_NATIVE") != "0"


def usually_needed(routine: Callable[..., Any], *static: Any) -> None:
    """Have `load_toolchain` load this routine."""
    _usual.append((routine, *static))


def load_toolchain() -> None:
    """Load LLVM and the usual routines now, like any library: before a solve is timed."""
    for key in _usual:
        compiled(*key)


def compiled(routine: Callable[..., Any], *static: Any) -> Compiled | None:
    """`routine`, specialised for its leading `static` arguments; None if that cannot be had."""
    if not is_enabled():
        return None
    key = (routine, *static)
    if key not in _loaded:
        with shielded(), _LOCK:  # llvmlite's own lock would stay held if a call were cut short
            try:
                _loaded[key] = _loaded.get(key) or load(routine, *static)
            except Exception:  # no LLVM or another one, no source, or no leave to run new code
                if os.environ.get("QUSCP_DEBUG"):
                    raise
                _loaded[key] = None
    return _loaded[key]


def load(routine: Callable[..., Any], *static: Any) -> Compiled:
    """From the cache, or else compiled and put there."""
    llvm, machine, linker, processor = _toolchain()
    package = routine.__module__.split(".")[1]
    names = [routine.__module__, getattr(routine, "source", routine.__name__)]
    names += [getattr(each, "__name__", each) for each in static]
    digests = [source_digest(each) for each in ("kernels", package)]
    entry = entry_for((processor, digests, names), ".code")
    code = read_entry(entry)
    if code is None:
        from quscp_dsl.kernels.native.translator import translate

        code = _object_code(llvm, machine, translate(routine, static))
        write_entry(entry, code)
    builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
    library = builder.export_symbol("entry").link(linker, f"routine{next(_NUMBERS)}")
    return Compiled(library, list(routine.__annotations__.values())[len(static) :])


@cache
def _toolchain() -> tuple[Any, Any, Any, tuple[Any, ...]]:
    """LLVM, its code generator and linker, and all that machine code depends on but its source."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name = llvm.get_process_triple(), llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=2, reloc="pic", codemodel="small", jit=True
    )
    processor = triple, name, features, llvm.llvm_version_info
    return llvm, machine, llvm.create_lljit_compiler(), processor


def _object_code(llvm: Any, machine: Any, text: str) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The routines are vector code already. LLVM's usual passes would double the wait for them.
    passes = llvm.create_new_module_pass_manager()
    for name in ("always_inliner", "sroa", "sccp", "simplify_cfg", "loop_rotate"):
        getattr(passes, f"add_{name}_pass")()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)
