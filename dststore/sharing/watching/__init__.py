"""Following a store's commits as they come."""
