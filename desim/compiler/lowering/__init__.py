"""From a function's syntax tree to LLVM text.

One frame lowers one function for one tuple of argument types. Its class is built in layers, each
in a file of its own: builder, storage, protocols, operators, views, containers, attributes, calls,
objects, hosting, dynamic, variables, loops, nested, expressions, catching, statements.
"""
