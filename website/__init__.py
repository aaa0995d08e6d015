"""Builds the course's site and slides from the notebooks and the docs. See docs/site.md."""
