"""Who may write, and to which file: threads, tasks, processes and compactions."""
