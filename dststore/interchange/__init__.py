"""Files in and out of a store: CSV, JSON, lists of lines, and the lossless export.

`formats.read` turns a file into records, and `loading.load` stores them. `export` writes and reads
a whole store, and `sheet` writes one table for a spreadsheet. Nothing is imported here, so that
`dststore get` pays only for what it uses.
"""
