"""CSV and TSV: `rows` reads a file whose `layout` is detected, and `sheet` writes a table."""
