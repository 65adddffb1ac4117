"""Copying the store of another library, for `dststore migrate`.

Each `from_` module reads one library's files, and has a function `migrate(job)`. It only reads the
source, and writes in a folder from `staging`, so that the target appears whole or not at all.
"""
