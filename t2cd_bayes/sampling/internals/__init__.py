"""All use of the private parts of numba, PyTensor and nutpie. It makes fitting fast.

Nothing else here is imported unless `versions` allows it, and each part has a public counterpart.
"""
