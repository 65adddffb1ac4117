"""Instances of the classes that declare their fields, as plain state and back."""
