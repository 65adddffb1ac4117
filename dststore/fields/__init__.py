"""The fields of a value: where they lie in its packed form, and bytes that sort as they do."""
