"""The event kernel, in the subset of Python that the translator takes.

A function calls `save` on each record before it changes a field of it. The rules that the kernel
follows are those of docs/rules.md. It shares no code with the conversion to a chain.
"""
