"""Kenward and Roger (1997) as printed, on the n × n covariance. It shares no code with spats."""

import numpy as np


class KenwardRoger:
    """`slopes` holds ∂V for each variance parameter."""

    def __init__(self, y, x, v, slopes):
        inverse, count = np.linalg.inv(v), range(len(slopes))
        self.phi = phi = np.linalg.inv(x.T @ inverse @ x)
        self.beta = phi @ x.T @ inverse @ y
        projection = inverse - inverse @ x @ phi @ x.T @ inverse
        self.w = np.linalg.inv([[np.trace(projection @ a @ projection @ b) / 2 for a in slopes] for b in slopes])
        self.p = p = [-x.T @ inverse @ slope @ inverse @ x for slope in slopes]
        q = [[x.T @ inverse @ a @ inverse @ b @ inverse @ x for b in slopes] for a in slopes]
        inner = sum(self.w[i, j] * (q[i][j] - p[i] @ phi @ p[j]) for i in count for j in count)
        self.adjusted = phi + 2 * phi @ inner @ phi

    def test(self, contrasts):
        """The scaled F, and its denominator degrees of freedom."""
        contrasts, phi = np.atleast_2d(contrasts), self.phi
        rank, estimate = len(contrasts), contrasts @ self.beta
        theta = contrasts.T @ np.linalg.inv(contrasts @ phi @ contrasts.T) @ contrasts
        parts = [theta @ phi @ p @ phi for p in self.p]
        a1 = (self.w * [[np.trace(a) * np.trace(b) for a in parts] for b in parts]).sum()
        a2 = (self.w * [[np.trace(a @ b) for a in parts] for b in parts]).sum()
        b = (a1 + 6 * a2) / (2 * rank)
        g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
        c1, c2, c3 = (each / (3 * rank + 2 * (1 - g)) for each in (g, rank - g, rank + 2 - g))
        mean = 1 / (1 - a2 / rank)
        variance = 2 / rank * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        df = 4 + (rank + 2) / (rank * variance / (2 * mean**2) - 1)
        wald = estimate @ np.linalg.solve(contrasts @ self.adjusted @ contrasts.T, estimate)
        return df / (mean * (df - 2)) * wald / rank, df

    def errors(self, rows):
        return np.sqrt((rows @ self.adjusted @ rows.T).diagonal())

    def mean_sed(self, rows):
        first, second = np.triu_indices(len(rows), 1)
        return np.sqrt((self.errors(rows[first] - rows[second]) ** 2).mean())


def type_two(x, own, others):
    """Independent rows of X₁'(I − P)X, where P projects on the `others`."""
    left = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
    vectors, sizes, _ = np.linalg.svd(left, full_matrices=False)
    return vectors[:, sizes > 1e-8].T @ x
