"""Runs libraries that depend on diskcache on `dststore.diskcache`."""
