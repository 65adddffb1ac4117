"""What users hold: stores, tables, snapshots, transactions and memoized functions."""
