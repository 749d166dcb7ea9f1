"""LLVM text to machine code: quick code, which is soon made, or tuned code, which runs several times as fast.

Both do the same arithmetic in the same order, since the text allows LLVM no liberties with floats.
"""

from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

SPEED, INLINING = 2, 250


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def settings() -> str:
    """All that machine code depends on, beside its text."""
    return repr((llvmlite.__version__, _processor(), SPEED, INLINING))


def _target(speed: int) -> Any:
    triple, cpu, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=speed, jit=True)


def _module(text: str, target: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    return module


def quick_code(text: str) -> bytes:
    """Variables are put in registers, and nothing is inlined."""
    target = _target(0)
    module = _module(text, target)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=0)))
    return bytes(target.emit_object(module))


def tuned_code(text: str) -> bytes:
    target = _target(SPEED)
    module = _module(text, target)
    options = llvm.create_pipeline_tuning_options(speed_level=SPEED)
    options.inlining_threshold = INLINING
    options.loop_unrolling = options.loop_interleaving = options.loop_vectorization = False  # loops here are short
    passes = llvm.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))


def load(code: bytes) -> Any:
    """An engine that holds the code in memory for as long as it lives."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(SPEED))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
