"""Generators as state machines, by a source-to-source pass whose result both engines run.

A suspended generator cannot be copied, compared or compiled. A `Frame` can: it is a plain object that holds the
variables which outlast a `yield`, and the number of that `yield`.

    simplifying   every `yield` becomes a statement, inside `if`, `while` and `try` alone
    liveness      which variables outlast which `yield`
    resuming      the function that finds its way back to a `yield`
    building      the class of frames for a generator function
"""
