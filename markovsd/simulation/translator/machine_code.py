"""Compile the text of an LLVM module for this processor, and cache the result on disk."""

import ctypes
import hashlib
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
from llvmlite import binding as llvm

from markovsd.simulation.translator.expressions import C_FUNCTIONS, C_PREFIX
from markovsd.simulation.translator.statements import ENTRY

CACHE_FOLDER = Path(__file__).parent / "__pycache__"
OPTIMIZATION = 2  # level 3 takes longer to compile, and runs no faster
MEMORY_FUNCTIONS = ("memcpy", "memmove", "memset")  # which LLVM may call of its own accord
DIGEST_SIZE = hashlib.sha256().digest_size


def load(text: str) -> tuple[int, object]:
    """Return the address of a module's entry, and the engine that must outlive every call of it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    _bind_c_library()
    triple, processor = llvm.get_process_triple(), llvm.get_host_cpu_name()
    features = ""
    with suppress(RuntimeError):  # not every system lists them
        features = llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(triple)
    machine = target.create_target_machine(processor, features, opt=OPTIMIZATION, jit=True)
    # The key holds all that the code depends on, so a cached file cannot be out of date.
    key = repr((text, triple, processor, features, llvmlite.__version__, OPTIMIZATION))
    file = CACHE_FOLDER / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.o"
    if (code := _read(file)) is None:
        _write(file, code := _compile(text, machine))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(ENTRY)):
        raise RuntimeError("the compiled code could not be linked")
    return address, engine


def _bind_c_library() -> None:
    """Give LLVM the addresses of the C functions, from the library that Python's `math` uses."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    symbols = {C_PREFIX + name: name for name, _ in C_FUNCTIONS.values()}
    for symbol, name in (symbols | {name: name for name in MEMORY_FUNCTIONS}).items():
        llvm.add_symbol(symbol, ctypes.cast(library[name], ctypes.c_void_p).value)


def _compile(text: str, machine: Any) -> bytes:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=OPTIMIZATION)
    options.loop_unrolling = options.loop_vectorization = False  # the loops are short
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _read(file: Path) -> bytes | None:
    """Return cached code, unless the file is missing or damaged."""
    try:
        content = file.read_bytes()
    except OSError:
        return None
    digest, code = content[:DIGEST_SIZE], content[DIGEST_SIZE:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(file: Path, code: bytes) -> None:
    with suppress(OSError):  # then each process compiles for itself
        file.parent.mkdir(exist_ok=True)
        unfinished = file.with_suffix(f".{uuid4().hex}")
        unfinished.write_bytes(hashlib.sha256(code).digest() + code)
        unfinished.replace(file)
