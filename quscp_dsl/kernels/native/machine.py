"""Compiling a routine for this processor, keeping its machine code, and calling it.

Nothing here may fail a solve: a routine that cannot be had is `None`, and NumPy does its work.
That is slower, so the user is told, once. `QUSCP_NATIVE=0` asks for NumPy everywhere, and
`QUSCP_DEBUG=1` raises the error that kept a routine from being loaded.
"""

import ctypes
import itertools
import logging
import mmap
import os
import sys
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
        return self._function(*self.words(*arguments))

    def words(self, *arguments: Any) -> list[Any]:
        """The arguments as numbers and addresses, for `call`. The caller must keep them alive."""
        return [word(it) for word, it in zip(self._words, arguments, strict=True)]

    def call(self, words: list[Any]) -> Any:
        """Call it again without converting the arguments again."""
        return self._function(*words)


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
            except Exception as fault:  # no LLVM, no source, or no permission to run new code
                if os.environ.get("QUSCP_DEBUG"):
                    raise
                if None not in _loaded.values():
                    _tell_of_numpy(fault)
                _loaded[key] = None
    return _loaded[key]


def _tell_of_numpy(fault: Exception) -> None:
    cause = "it could not be compiled or loaded (QUSCP_DEBUG=1 shows why)"
    if isinstance(fault, ImportError):
        cause = "llvmlite cannot be imported"
    elif isinstance(fault, PermissionError):
        cause = "the system does not let programs run code that they make"
    logging.getLogger("quscp").warning(
        "quscp cannot use machine code here, because %s. NumPy does the work instead, which takes "
        "about five times as long. QUSCP_NATIVE=0 hides this notice.",
        cause,
    )


def _check_code_may_run() -> None:
    """Raise `PermissionError` if Linux refuses to make written memory executable.

    SELinux and systemd's `MemoryDenyWriteExecute` do so, and JITLink would then abort the process.
    """
    if sys.platform == "linux":
        protect = ctypes.CDLL(None).mprotect
        protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
        with mmap.mmap(-1, mmap.PAGESIZE, flags=mmap.MAP_PRIVATE) as page:
            address = ctypes.addressof(ctypes.c_char.from_buffer(page))
            if protect(address, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_EXEC):
                raise PermissionError("mprotect refuses to make a page executable")


def load(routine: Callable[..., Any], *static: Any) -> Compiled:
    """From the cache, or else compiled and put there."""
    _check_code_may_run()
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
    # Code of the "small" model reaches its constants by 32-bit offsets. LLVM's default linker maps
    # the two separately, and aborts the process if they land over 2 GB apart, as they can beside a
    # large array. JITLink maps them as one block. Where it is not known to work, the default model
    # for a JIT is used, whose addresses have 64 bits.
    uses_jit_link = sys.platform == "linux" and triple.startswith(("x86_64", "aarch64"))
    addressing = {"reloc": "pic", "codemodel": "small"} if uses_jit_link else {}
    machine = llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=2, jit=True, **addressing
    )
    linker = llvm.create_lljit_compiler(
        use_jit_link=uses_jit_link, suppress_errors=not os.environ.get("QUSCP_DEBUG")
    )
    return llvm, machine, linker, (triple, name, features, llvm.llvm_version_info)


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
