"""Files in and out of a store: CSV, JSON, lists of lines, and the lossless export.

`formats.read` turns a file into records, and `loading.load` stores them. They call on `delimited/`
for CSV and TSV, and on `json/` for JSON and the export. The other modules here serve both folders,
and import neither. Nothing is imported here, so that `dststore get` pays only for what it uses.
"""
