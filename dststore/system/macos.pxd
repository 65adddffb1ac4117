# Compiled so that a put runs no interpreted code even when it syncs the file.
