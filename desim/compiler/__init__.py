"""Plain Python objects to machine code.

The compiler reads the source of the methods that a run can reach, infers one type for each
attribute of each class, and hands LLVM one module. docs/architecture.md describes the steps.
Importing this package does not load LLVM.
"""

from .._lazy import offer_submodules as _offer_submodules

_offer_submodules(__name__)

ENGINES = ("auto", "compiled", "python")
