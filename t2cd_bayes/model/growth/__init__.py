"""The regime before tau."""
