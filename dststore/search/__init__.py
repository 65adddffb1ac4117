"""Finding entries by their values: conditions, the choice of an index, and the search itself."""
