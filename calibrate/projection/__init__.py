"""Scenarios run forward on posterior draws."""
