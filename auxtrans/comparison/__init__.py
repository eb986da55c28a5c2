"""Several methods on the same splits of the user's data: do the auxiliaries help?"""
