"""A matrix times a vector. PyTensor would compile each such product of a graph anew."""

import numpy as np

from t2cd_bayes.kernels.compiling import kernel


@kernel(fastmath={"contract", "reassoc"}, nogil=True)
def times(vector: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray]:
    product = np.empty(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        product[i] = total
    return (product,)


@kernel(fastmath={"contract"}, nogil=True)
def transposed_times(vector: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray]:
    product = np.empty(matrix.shape[1])
    for j in range(product.size):
        product[j] = 0.0
    for i in range(vector.size):
        for j in range(product.size):
            product[j] += matrix[i, j] * vector[i]
    return (product,)
