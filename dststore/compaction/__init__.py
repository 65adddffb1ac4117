"""Rewriting a store without its garbage: when, the copy, catching up, and the swap."""
