"""The compiled inner loops of the path solver.

Start with ``objective`` for the problem and its notation, then ``newton`` for the elastic net or
``group`` for the grouped penalty. Kernels allocate nothing: they write into the arrays that they
are given, and a vector may be longer than the part of it that is in use.
"""
