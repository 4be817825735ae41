"""What is kept on disk: atomic files, result folders, resuming, TOML and `save`."""
