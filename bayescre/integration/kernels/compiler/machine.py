"""From LLVM's instructions to machine code for this processor, and from that to an address."""

from __future__ import annotations

import contextlib
import ctypes
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding

from bayescre.errors import BayesCREError

_engines: list[Any] = []  # each owns the memory that its code runs from


@cache
def processor() -> tuple[str, ...]:
    """All that machine code depends on, but for its source."""
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot list them everywhere
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features, llvmlite.__version__


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.initialize_native_asmparser()
    triple, name, features, _ = processor()
    target = binding.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")  # as the loader needs
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def machine_code(instructions: str) -> bytes:
    machine, module = _machine(), binding.parse_assembly(instructions, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # the kernels make their own vectors
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def load(code: bytes, name: str) -> int:
    try:
        binding.check_jit_execution()  # or the first call of the code would crash the process
    except OSError as error:
        raise BayesCREError(
            "This system forbids executable memory, which the compiled likelihood needs. Ask its administrator to "
            "allow it: MemoryDenyWriteExecute=no under systemd, or execmem under SELinux."
        ) from error
    for symbol in ("PyMem_RawMalloc", "PyMem_RawFree"):
        binding.add_symbol(symbol, ctypes.cast(ctypes.pythonapi[symbol], ctypes.c_void_p).value)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(name)
