"""Streams of random numbers: one for each input, keyed by seed, replication and the input's name.

The generator is SFC64 (Doty-Humphrey), as in numpy. Exponential and normal numbers come from
ziggurats (Marsaglia and Tsang 2000), which need one word and no logarithm 99 times in 100.
"""

import hashlib
import math
from collections.abc import Callable
from typing import Any

from ..compiler.intrinsics import MASK, Unsigned, Word, seldom, trusted
from .special import normal_tail_inverse

UNIT = 2.0**-53
MOST_FORESEEN = Word(8)  # words into a replication
GOLDEN, _MIX_A, _MIX_B = Word(0x9E3779B97F4A7C15), Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)


def _ziggurat(
    edge: float, tail: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[tuple[float, ...], tuple[int, ...], tuple[float, ...]]:
    """For 256 layers of equal area: the width of each, the part wholly under the curve, and the heights."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < 256:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    inner = tuple(int(widths[i + 1] / widths[i] / UNIT) for i in range(256))
    return tuple(w * UNIT for w in widths[:256]), inner, tuple(map(density, widths))


E_EDGE, N_EDGE = 7.69711747013104972, 3.6541528853610088
E_WIDTH, E_INNER, E_HEIGHT = _ziggurat(E_EDGE, math.exp(-E_EDGE), lambda x: math.exp(-x), lambda y: -math.log(y))
N_WIDTH, N_INNER, N_HEIGHT = _ziggurat(
    N_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(N_EDGE / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)


def scramble(z: int) -> int:
    """SplitMix64's output function (Steele, Lea and Flood 2014)."""
    z &= MASK
    z = ((z ^ (z >> 30)) * _MIX_A) & MASK
    z = ((z ^ (z >> 27)) * _MIX_B) & MASK
    return z ^ (z >> 31)


class Stream:
    """What a law draws from: `uniform()`, `exponential()` and `normal()`."""

    _a: Unsigned
    _b: Unsigned
    _c: Unsigned
    _count: Unsigned
    _key_a: Unsigned
    _key_b: Unsigned
    _key_c: Unsigned
    _step: Unsigned

    def __init__(self, seed: int, name: str) -> None:
        key = hashlib.blake2b(f"{seed}/{name}".encode(errors="replace"), digest_size=24).digest()
        self._key_a, self._key_b, self._key_c = (Word.from_bytes(key[i : i + 8]) for i in (0, 8, 16))
        self.restart(0)

    def restart(self, replication: int) -> None:
        """Go to the start of this replication's stream, in a few nanoseconds."""
        self._begin((GOLDEN * replication) & MASK)

    def _begin(self, step: int) -> None:
        self._step = step
        self._a, self._b = scramble(self._key_a + step), scramble(self._key_b + step)
        self._c, self._count = scramble(self._key_c + step), MASK & 1

    def belongs_to(self, key: int) -> None:
        """The next draw is this key's. Only a KeyedStream makes anything of that."""

    @trusted
    def word(self) -> int:
        """64 random bits."""
        b, c = self._b, self._c
        out = (self._a + b + self._count) & MASK
        self._count += 1
        self._a, self._b, self._c = b ^ (b >> 11), (c * 9) & MASK, ((c << 24 | c >> 40) + out) & MASK
        return out

    def uniform(self) -> float:
        """Uniform on the open interval from 0 to 1."""
        return (self.word() >> 11 | 1) * UNIT

    @trusted
    def exponential(self) -> float:
        """Exponential with mean 1."""
        bits = self.word()
        layer, across = bits & 255, bits >> 11 | 1
        x = across * E_WIDTH[layer]
        return x if across < E_INNER[layer] else self._exponential_edge(int(layer), x)

    @seldom
    def _exponential_edge(self, layer: int, x: float) -> float:
        if layer == 0:
            return E_EDGE - math.log(self.uniform())
        if E_HEIGHT[layer] + self.uniform() * (E_HEIGHT[layer + 1] - E_HEIGHT[layer]) < math.exp(-x):
            return x
        return -math.log(self.uniform())  # a rejection may start afresh by any exact method

    @trusted
    def normal(self) -> float:
        """Normal with mean 0 and variance 1."""
        while True:
            bits = self.word()
            layer, across = bits & 255, bits >> 11
            x = across * N_WIDTH[layer]
            if across >= N_INNER[layer]:
                x = self._normal_edge(int(layer), x)
            if x >= 0:
                return x * (1.0 - (bits >> 7 & 2))

    @seldom
    def _normal_edge(self, layer: int, x: float) -> float:
        """The point if it is under the curve, otherwise -1."""
        while layer == 0:
            x = -math.log(self.uniform()) / N_EDGE
            if -2 * math.log(self.uniform()) > x * x:
                return N_EDGE + x
        under = N_HEIGHT[layer] + self.uniform() * (N_HEIGHT[layer + 1] - N_HEIGHT[layer]) < math.exp(-x * x / 2)
        return x if under else -1.0


def foresee(stream: Stream, halves: Any) -> None:
    """Guess the word at the place of the last one, in this replication and the next ones. A row holds its two halves.

    The stream is left as it was. The guess is right for a plain Stream that has given few words.
    """
    step, state = stream._step, (stream._a, stream._b, stream._c, stream._count)
    given = int(min(stream._count - 1, MOST_FORESEEN))
    for ahead in range(len(halves)):
        stream._begin((step + GOLDEN * ahead) & MASK)
        for _ in range(given):
            word = Stream.word(stream)
            halves[ahead, 0], halves[ahead, 1] = int(word >> 32), int(word & 0xFFFFFFFF)
    stream._step = step
    stream._a, stream._b, stream._c, stream._count = state


class MirroredStream(Stream):
    """For antithetic pairs: replication 2k + 1 has 1 - u wherever replication 2k has u.

    Draws are by inversion, so that each is monotone in its uniform.
    """

    _flip: Unsigned

    def restart(self, replication: int) -> None:
        super().restart(replication >> 1)
        self._flip = MASK * (replication & 1)

    def uniform(self) -> float:
        return ((self.word() ^ self._flip) >> 11 | 1) * UNIT

    def exponential(self) -> float:
        return -math.log(1 - self.uniform())

    def normal(self) -> float:
        return -normal_tail_inverse(self.uniform())
