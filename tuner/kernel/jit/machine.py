"""From LLVM's intermediate form to machine code, and from machine code to a function that can be called.

It asks LLVM for what Numba asks for, so it works wherever Numba does.
"""

import os
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

ENTRY = "entry"
"""The name of the one function that a module offers."""
_FULL_OPTIMISATION = 3


class Processor(NamedTuple):
    name: str
    features: str


@cache
def processor() -> Processor:
    """The one that code is made for: this machine's, unless Numba's variables name another."""
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    try:
        features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    return Processor(name, os.environ.get("NUMBA_CPU_FEATURES", features))


def target_machine() -> Any:
    """A new one, because an engine destroys the one that it is given."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    name, features = processor()
    return target.create_target_machine(name, features, _FULL_OPTIMISATION, relocation, "jitdefault", jit=True)


def parse(text: str) -> Any:
    """A module for this machine."""
    module = binding.parse_assembly(text)
    module.triple = binding.get_process_triple()
    module.data_layout = str(target_machine().target_data)
    module.verify()
    return module


def optimise(module: Any) -> None:
    """Simplify the code, but neither unroll nor vectorise its loops."""
    tuning = binding.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = binding.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)


def assemble(module: Any) -> bytes:
    """An object file. It uses the module up."""
    object_files: list[bytes] = []
    with binding.create_mcjit_compiler(module, target_machine()) as engine:
        engine.set_object_cache(notify_func=lambda _, object_file: object_files.append(object_file))
        engine.finalize_object()
    return object_files[0]


class Loaded:
    """Machine code in memory. Its `address` holds for as long as this object lives."""

    def __init__(self, object_file: bytes) -> None:
        self._engine = binding.create_mcjit_compiler(parse(""), target_machine())
        self._engine.set_object_cache(getbuffer_func=lambda _: object_file)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY)
