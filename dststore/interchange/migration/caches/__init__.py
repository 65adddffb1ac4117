"""The parts of a migration from diskcache: its directories, its rows, and the caches they go to."""
