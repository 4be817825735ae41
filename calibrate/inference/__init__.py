"""Fitting and sampling."""
