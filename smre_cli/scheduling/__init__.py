"""Splitting files and stacks into arrays to restore."""
