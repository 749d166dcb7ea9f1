"""Damaged inputs for the readers, shared by the tests and by benchmarks/fuzz.py."""

import warnings

import desim as ds

PIECES = [
    *"[]{}=,.\"'\n#()*/-\\;\t\0é",
    "1e999",
    "-1",
    "0",
    "nan",
    "inf",
    "9" * 30,
    "true",
    '""',
    "[]",
    "{}",
    "1.5",
    "1e-320",
]


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        tokens = text.split(" ")
        i, place = rng.randrange(len(tokens)), rng.randrange(len(text))
        if rng.random() < 0.6:
            tail = tokens[i][tokens[i].find("\n") :] if "\n" in tokens[i] else "," * tokens[i].endswith(",")
            text = " ".join(
                [*tokens[:i], rng.choice([rng.choice(PIECES), rng.choice(tokens)]) + tail, *tokens[i + 1 :]]
            )
        else:
            text = text[:place] + rng.choice(PIECES) + text[place + rng.randint(0, 3) :]
    return text


def answers(read, texts):
    """How many of the texts were read. Any error but a ModelError fails the test."""
    count = 0
    for text in texts:
        try:
            with warnings.catch_warnings(action="ignore", category=ds.DesimWarning):
                read(text)
            count += 1
        except ds.ModelError as error:
            assert len(str(error)) < 1000
    return count


def formula(rng, names, depth=4):
    """Well formed, though it may divide by zero or overflow; one in three is then damaged."""

    def part(depth):
        if depth == 0 or rng.random() < 0.2:
            after = rng.choice([""] * 12 + [".total", ".final", ".at_most(2)", ".quantile(0.9)", ".quantile(1)"])
            return rng.choice(names) + after if rng.random() < 0.6 else rng.choice("0 1 2.5 1e308 1e-320 999".split())
        form = rng.choice(
            ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "({}) ** {}", "-{}", "exp({})", "log({})", "sqrt({})"]
        )
        return form.format(part(depth - 1), part(depth - 1))

    return mutated(part(depth), rng) if rng.random() < 1 / 3 else part(depth)
