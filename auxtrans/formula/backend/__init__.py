"""formulaic's parser, transforms and contrasts. No other package touches formulaic.

It parses the formula and decides how terms are coded, but it never sees a table: it would then
decide which rows to drop, and what an unseen level becomes. It is slow to import, so
nothing imports it until a formula is parsed or an expression is read.
"""
