"""What an experiment gives back: tables, warnings and files. It knows nothing of running."""
