"""Differential equations as a paper prints them: reading them, and finding their flows and new infections."""
