"""The experiments behind docs/experiments.md and docs/indexes.md."""
