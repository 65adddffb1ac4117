"""The only code that is written twice: each `.pyx` is the native twin of the `.py` beside it.

Twins have the same names and give the same results. The `.py` documents them.
"""
