"""Textbook REML for a series, on the covariance of all its plots. It shares no code with spats."""

import numpy as np
from scipy.linalg import block_diag

from tests.dense import Dense

GENETIC = ("genotype", "genotype:trial", "genotype[kinship]", "genotype[other]")


class DenseSeries:
    """At the estimates in `results`. Genetic effects are stacked by trial, then by genotype."""

    def __init__(self, plots, model, results, kinship=None):
        self.names, self.trials = list(results.genotypes["genotype"]), list(results.trials["trial"])
        self.own = [Dense(plots[plots["site"] == trial], model, "random") for trial in self.trials]
        components = results.variance_components.set_index(["trial", "term"])["estimate"]
        self.theta = [components[trial].drop(list(GENETIC), errors="ignore").to_dict() for trial in self.trials]
        held = model["spatial"].get("rho")
        self.held = {"rho(row)": held, "rho(col)": held} if held else {}
        self.loadings = results.trials.filter(like="loading_").to_numpy()
        self.specific = results.trials["specific_variance"].to_numpy()
        self.other = components[self.trials[0]].get("genotype[other]", 0.0) * (len(self.trials) > 1)
        self.kinship = np.eye(len(self.names))
        if kinship is not None:
            self.kinship = kinship.reindex(index=self.names, columns=self.names).fillna(0.0).to_numpy(copy=True)
            unknown = np.flatnonzero(~np.isin(self.names, kinship.index))
            self.kinship[unknown, unknown] = np.diag(kinship).mean()
        self.y, self.x = np.concatenate([own.y for own in self.own]), block_diag(*(own.x for own in self.own))
        self.z = block_diag(*(np.equal.outer(own.plots["gen"].to_numpy(object), self.names) * 1.0 for own in self.own))

    def breeding(self):
        return np.kron(self.loadings @ self.loadings.T, self.kinship)

    def genetic(self):
        return self.breeding() + np.kron(self.other + np.diag(self.specific), np.eye(len(self.names)))

    def nongenetic(self):
        pairs = zip(self.own, self.theta, strict=True)
        return block_diag(*(own.covariance(theta | self.held | {"genotype": 0.0}) for own, theta in pairs))

    def covariance(self):
        return self.nongenetic() + self.z @ self.genetic() @ self.z.T

    def projection(self):
        inverse = np.linalg.inv(self.covariance())
        return inverse - inverse @ self.x @ np.linalg.solve(self.x.T @ inverse @ self.x, self.x.T @ inverse)

    def deviance(self):
        v, (n, p) = self.covariance(), self.x.shape
        solved = np.linalg.solve(v, np.column_stack([self.x, self.y]))
        information, right = self.x.T @ solved[:, :-1], self.x.T @ solved[:, -1]
        log_dets = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] - np.linalg.slogdet(self.x.T @ self.x)[1]
        quadratic = self.y @ solved[:, -1] - right @ np.linalg.solve(information, right)
        return (n - p) * np.log(2 * np.pi) + log_dets + quadratic

    def predict(self, covariance):
        """The BLUPs of genetic effects that have this covariance, and the covariance of their errors."""
        gain = covariance @ self.z.T @ self.projection()
        return gain @ self.y, covariance - gain @ self.z @ covariance

    def overall(self, covariance):
        """The same for their means over the trials."""
        mean = np.tile(np.eye(len(self.names)), len(self.trials)) / len(self.trials)
        effects, errors = self.predict(covariance)
        return mean @ effects, mean @ errors @ mean.T

    def neighbours(self, structure, step=0.01):
        """Moves each free parameter a little either way, in place, and yields its name at each move."""

        def nudged(holder, key, size, is_variance=True):
            before = np.copy(holder[key])
            for sign in (-1, 1):
                moved = before + sign * step * size
                holder[key] = np.maximum(moved, 0) if is_variance else moved
                yield key
            holder[key] = before

        for theta in self.theta:
            for term, value in list(theta.items()):
                is_rho = term.startswith("rho")
                if not is_rho or abs(value) < 0.98:
                    yield from nudged(theta, term, 1 if is_rho else value + 0.01, not is_rho)
        self.loadings, self.specific, every = self.loadings.copy(), self.specific.copy(), slice(None)
        for place in np.ndindex(self.loadings.shape) if structure.startswith("fa") else [every]:
            yield from nudged(self.loadings, place, 1, is_variance=False)
        for place in [every] if structure == "compound" else range(len(self.specific)):
            yield from nudged(self.specific, place, 1)
        if self.other:
            yield from nudged(vars(self), "other", 1)
