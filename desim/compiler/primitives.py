"""Operations that only compiled code has. prelude.py and heap.py are written in terms of them."""

from typing import Any


class Primitive:
    """A name for an operation in lowering/."""

    def __init__(self, meaning: str) -> None:
        self.meaning = meaning

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"only compiled code can do this: {self.meaning}")


array_for = Primitive("array_for(shape, example): zeros of the example's type")
example = Primitive("example(x): a number of the type of the items of an array or a list; otherwise x")
is_nested = Primitive("is_nested(x): whether x is a list or a tuple of lists, tuples or arrays")
is_real = Primitive("is_real(x): whether x is held as a float")
is_dual = Primitive("is_dual(x): whether x is an object that stands for a number")
flat = Primitive("flat(x): the array in one dimension, or x if it is no array")
same = Primitive("same(a, b): equality as containers test it")
refuse = Primitive("refuse(what, remedy): leave the model to the interpreter, if this line is compiled at all")
option = Primitive("option(container): a deque's maxlen or a defaultdict's factory; otherwise None")
empty_like = Primitive("empty_like(sequence): a new sequence of the same type")
resize = Primitive("resize(sequence, length): new places hold nothing valid")
put = Primitive("put(sequence, index, item), without a check of the bounds")
turn = Primitive("turn(ring, step): move the start of a deque or a sorted list")
part = Primitive("part(table, place, which): one part of an entry of a dict, a set or a sorted list")
set_part = Primitive("set_part(table, place, which, value)")
erase = Primitive("erase(table, place): make all the parts of an entry zero")
move = Primitive("move(table, place, other): copy an entry to the other place")
extent = Primitive("extent(table): the number of its entries, with the first and the removed ones")
set_extent = Primitive("set_extent(table, extent)")
as_key = Primitive("as_key(table, x): x as the table holds its keys")
keys_of = Primitive("keys_of(x): the keys of a dict or, in no promised order, of a set; otherwise x")
key_of = Primitive("key_of(sorted_list, item): what the list orders the item by")
hashed = Primitive("hashed(key): well-mixed bits, the same for equal keys of one type")
libm = Primitive("libm(name, *floats): call the C library")
peek = Primitive("peek(address, index): the word there")
peek_byte = Primitive("peek_byte(address)")
poke = Primitive("poke(address, index, word)")
peek32 = Primitive("peek32(address, index): the unsigned half word there")
poke32 = Primitive("poke32(address, index, number)")
swap_real = Primitive("swap_real(address, x): put the float there, and give the one that was")
call_c = Primitive("call_c(example, address, *arguments): call a C function that returns what the example is")
draws_outside = Primitive("draws_outside(): note that the program draws from a generator that is not desim's")
as_numpy = Primitive("as_numpy(x): the number or the str as NumPy's scalar")
called_back = Primitive("called_back(function, *arguments): have the interpreter make the call")
copy_bytes = Primitive("copy_bytes(target, source, size)")
here = Primitive("here(): the address of the context")
poll = Primitive("poll(): call the host if it has knocked, as loops that are not trusted do by themselves")
ask_host = Primitive("ask_host(request, argument)")
