"""Run a small subset of Python as machine code, through LLVM, or else as it is.

The subset is described in docs/simulator.md. Nothing here knows of reliability.

- `runtime` has what translated code may use: records, a stack of their copies, and arithmetic.
- `datatypes` reads the types from annotations, and `image` packs records into memory.
- `instructions`, `expressions` and `statements` turn functions into the text of an LLVM module.
- `machine_code` compiles that text, and `program` calls the result or the Python source.
"""
