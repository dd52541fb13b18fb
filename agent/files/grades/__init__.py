"""Readers and writers of a multi-grade area's files."""
