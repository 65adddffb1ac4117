# Compiled so that a put runs no interpreted code even when it locks or grows the file.
