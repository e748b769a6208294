"""The ``markovsd`` command: arguments in, tables and files out."""
