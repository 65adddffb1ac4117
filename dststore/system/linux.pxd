# Compiled so that a put runs no interpreted code even when it grows the file or syncs it.
