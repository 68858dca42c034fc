"""The files that one instrument writes in a form of its own."""
