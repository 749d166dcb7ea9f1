"""Operations that only compiled code has. prelude.py and heap.py are written in terms of them."""

from typing import Any


class Primitive:
    """A name for an operation in lowering/builtins.py."""

    def __init__(self, meaning: str) -> None:
        self.meaning = meaning

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"only compiled code can do this: {self.meaning}")


array_for = Primitive("array_for(shape, example): zeros of the example's type")
example = Primitive("example(x): a number of the type of the array's items, or x if it is no array")
is_real = Primitive("is_real(x): whether x is held as a float")
is_dual = Primitive("is_dual(x): whether x is an object that stands for a number")
flat = Primitive("flat(x): the array in one dimension, or x if it is no array")
same = Primitive("same(a, b): equality as containers test it")
expect_rank = Primitive("expect_rank(a, b): refuse arrays that differ in their number of dimensions")
empty_like = Primitive("empty_like(sequence): a new sequence of the same type")
resize = Primitive("resize(sequence, length): new places hold nothing valid")
put = Primitive("put(sequence, index, item), without a check of the bounds")
turn = Primitive("turn(deque, step): move the start of its ring")
libm = Primitive("libm(name, *floats): call the C library")
peek = Primitive("peek(address, index): the word there")
peek_byte = Primitive("peek_byte(address)")
poke = Primitive("poke(address, index, word)")
copy_bytes = Primitive("copy_bytes(target, source, size)")
here = Primitive("here(): the address of the context")
ask_host = Primitive("ask_host(request, argument)")
