"""The `ddinv` command. Each module is one command, and imports the heavy parts only to run."""
