"""Builds the book: runs the chapters, gathers their results and hands both to Sphinx."""
