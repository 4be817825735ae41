"""Local and global sensitivity analysis."""
