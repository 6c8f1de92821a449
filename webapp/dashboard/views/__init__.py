"""Thin views: each finds its rows by the one rule of access, and renders them."""
