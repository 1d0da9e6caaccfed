"""Marking a kernel's functions, and compiling and linking them."""

from __future__ import annotations

import ctypes
import hashlib
import logging
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bayescre.integration.kernels.compiler import disk_cache, machine, plain
from bayescre.integration.kernels.compiler.kinds import Signature
from bayescre.integration.kernels.compiler.translation import ENTRY, Part, translate
from bayescre.integration.kernels.compiler.values import Whole, writer

_compiling = threading.Lock()
_by_address: dict[int, Piece] = {}  # in plain Python


def inline(function: Callable[..., Any]) -> Any:
    """Mark a part of a kernel. It is compiled into its callers, and only they can call it."""
    return function if plain.ENABLED else Part(function, "alwaysinline")


def subroutine(function: Callable[..., Any]) -> Any:
    """Like ``inline``, for a part too large to copy into each of its callers."""
    return function if plain.ENABLED else Part(function)


class Piece(Part):
    """A C function with the types of its annotations, compiled on first use. ``part`` is a module it closes over.

    A kernel that calls one by name, and not through ``linked``, compiles in a copy.
    """

    def __init__(self, function: Callable[..., Any], part: ModuleType | None = None) -> None:
        super().__init__(function, "alwaysinline")
        self._module = part or sys.modules[function.__module__]

    @cached_property
    def address(self) -> int:
        if plain.ENABLED:
            _by_address[address := ctypes.cast(self._callable, ctypes.c_void_p).value or 0] = self
            return address
        sources = Path(self.function.__code__.co_filename), Path(str(self._module.__file__))
        digest = hashlib.sha256(repr(machine.processor()).encode())
        for file in disk_cache.compiled_files(*sources):
            digest.update(file.read_bytes())
        name = f"{sources[1].stem}.{self.function.__name__}.{digest.hexdigest()[:16]}.kernel"
        with _compiling:
            if (code := disk_cache.read(sources[0], name)) is None:
                _say("Compiling this kind of model for your processor. That takes a few seconds, and only once.")
                if not disk_cache.write(sources[0], name, code := machine.machine_code(translate(self.function))):
                    _say("No cache folder can be written to, so each process must compile. Set NUMBA_CACHE_DIR.")
            return machine.load(code, ENTRY)

    def __call__(self, *arguments: Any) -> Any:
        """Python can call a piece that takes only integers and addresses. It runs without the GIL."""
        if plain.ENABLED:
            with np.errstate(all="ignore"):  # lanes that ``where`` discards may overflow
                return self.function(*map(plain.argument, self.signature.arguments, arguments))
        return super().__call__(*arguments) if writer.get(None) else self._callable(*arguments)

    @cached_property
    def _callable(self) -> Any:
        """In plain Python it calls back, so that the address still suits a caller in C, such as nutpie."""
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * self.function.__code__.co_argcount)
        return prototype(self) if plain.ENABLED else prototype(self.address)


def linked(declaration: Callable[..., Any]) -> Any:
    """Declare a kind of Piece. A kernel calls one by passing its address before the declared arguments."""

    def call(address: Any, *arguments: Any) -> Any:
        if plain.ENABLED:
            return _by_address[address](*arguments)
        signature = Signature(declaration)
        return signature.call(writer.get().inttoptr(Whole.of(address), signature.llvm.as_pointer()), arguments)

    return call


@cache
def _say(note: str) -> None:
    """Once, and through logging, which prints it unless the user has said otherwise."""
    logging.getLogger("bayescre").warning(note)
