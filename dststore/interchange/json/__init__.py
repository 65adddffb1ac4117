"""JSON files: `rows` reads anyone's, and `export` writes and reads a whole store without loss."""
