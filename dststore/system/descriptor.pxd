# Compiled so that a put runs no interpreted code even when it looks at the path.
