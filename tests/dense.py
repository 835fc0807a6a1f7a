"""Textbook REML on the n × n covariance. It shares no code with spats."""

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize


def indicators(*columns):
    labels = pd.concat(columns, axis=1).astype(str).agg(":".join, axis=1)
    return pd.get_dummies(labels).to_numpy(float)


def spline(x, segments, degree, order):
    """The unpenalised columns, the penalised ones, and their eigenvalues."""
    step = np.ptp(x) / segments
    knots = x.min() + step * np.arange(-degree, segments + degree + 1)
    basis = BSpline.design_matrix(x, knots, degree, extrapolate=True).toarray()
    size = basis.shape[1]
    difference = np.diff(np.eye(size), order, axis=0)
    values, vectors = np.linalg.eigh(difference.T @ difference)
    null = np.linalg.qr(np.vander(np.arange(size) - (size - 1) / 2, order, increasing=True))[0]
    return basis @ null, basis @ vectors[:, order:], values[order:]


def rowwise(left, right):
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def surface(row, col, kind, segments, nest=2, degree=3, order=2):
    """The fixed columns, and blocks of random columns with the penalty that each variance puts on them."""
    (xr, zr, er), (xc, zc, ec) = spline(row, segments[0], degree, order), spline(col, segments[1], degree, order)
    if kind == "additive":
        return np.hstack([xr, xc]), [(zc * xr[:, :1], {"f(col)": ec}), (zr * xc[:, :1], {"f(row)": er})]
    names = {
        "psanova": (["f(col)", "f(col):row"], ["f(row)", "col:f(row)"]),
        "sap": (["f(col,row)|col"] * order, ["f(col,row)|row"] * order),
        "sap_anova": (["f(col)"] + ["f(col,row)|col"] * (order - 1), ["f(row)"] + ["f(col,row)|row"] * (order - 1)),
    }[kind]
    blocks = [(zc * xr[:, [j]], {name: ec}) for j, name in enumerate(names[0])]
    blocks += [(zr * xc[:, [j]], {name: er}) for j, name in enumerate(names[1])]
    (_, zr, er), (_, zc, ec) = (spline(x, n // nest, degree, order) for x, n in zip((row, col), segments, strict=True))
    by_row, by_col = np.repeat(er, len(ec)), np.tile(ec, len(er))
    shared = {"f(col,row)|row": by_row, "f(col,row)|col": by_col}
    return rowwise(xr, xc), [
        *blocks,
        (rowwise(zr, zc), {"f(col):f(row)": by_row + by_col} if kind == "psanova" else shared),
    ]


class Dense:
    """The model that a spec describes. Fixed genotypes are coded as means, and come first in X."""

    def __init__(self, plots, model, fit, trait="y"):
        self.plots, self.fit, self.y = plots, fit, plots[trait].to_numpy(float)
        self.weights = plots[model["weights"]].to_numpy(float) if "weights" in model else np.ones(len(plots))
        self.names = sorted(set(plots["gen"]))
        self.zg = indicators(plots["gen"])
        self.is_fixed = np.isin(self.names, self.names if fit == "fixed" else model.get("checks", []))
        self.row, self.col = plots["row"].to_numpy(float), plots["col"].to_numpy(float)

        spatial = model["spatial"]
        self.is_ar1, kind = spatial["type"] == "ar1", spatial.get("trend", spatial["type"])
        trend, self.smooth = np.empty((len(plots), 0)), []
        if kind == "linear":
            trend = np.column_stack([self.row, self.col])
        elif kind not in ("none", "ar1"):
            options = spatial.get("nest", 2), spatial.get("degree", 3), spatial.get("penalty_order", 2)
            segments = spatial["segments"]["row"], spatial["segments"]["col"]
            trend, self.smooth = surface(self.row, self.col, kind, segments, *options)

        # Each fixed column comes with its value in a prediction.
        count, numbers = len(self.names), np.hstack([plots[model.get("covariates", [])].to_numpy(float), trend])
        pairs = [(self.zg[:, self.is_fixed], np.eye(count)[:, self.is_fixed]), (np.ones((len(plots), 1)), 1.0)]
        for term in model.get("fixed", []):
            columns = indicators(*(plots[part] for part in term.split(":")))
            own = (self.zg.T @ columns > 0) * 1.0 if term == model.get("genotype_groups") else 1 / columns.shape[1]
            pairs.append((columns, own))
        pairs.append((numbers, numbers.mean(axis=0)))
        x = np.hstack([columns for columns, _ in pairs])
        at = np.hstack([np.broadcast_to(value, (count, columns.shape[1])) for columns, value in pairs])
        kept = []
        for column in range(x.shape[1]):
            if np.linalg.matrix_rank(x[:, [*kept, column]], tol=1e-7) > len(kept):
                kept.append(column)
        self.x, self.at = x[:, kept], at[:, kept]

        self.factors = {
            term: indicators(*(plots[part] for part in term.split(":"))) for term in model.get("random", ["row", "col"])
        }
        self.groups = {}
        if fit == "random":
            group = plots.groupby("gen")[model["genotype_groups"]].first() if "genotype_groups" in model else None
            members = (
                {"genotype": True} if group is None else {f"genotype[{g}]": group.to_numpy() == g for g in set(group)}
            )
            self.groups = {name: own & ~self.is_fixed for name, own in members.items()}

    def genetic(self, theta):
        return sum((theta[name] * members for name, members in self.groups.items()), np.zeros(len(self.names)))

    def trend_covariance(self, theta):
        total = np.zeros((len(self.y), len(self.y)))
        for z, penalties in self.smooth:
            total += z / sum(penalty / max(theta[name], 1e-14) for name, penalty in penalties.items()) @ z.T
        return total

    def field_covariance(self, theta):
        if not self.is_ar1 or not theta["ar1"]:
            return 0.0
        rows, cols = (np.abs(np.subtract.outer(x, x)).astype(int) for x in (self.row, self.col))
        return theta["ar1"] * theta["rho(row)"] ** rows * theta["rho(col)"] ** cols

    def covariance(self, theta):
        v = np.diag(theta.get("residual", 0.0) / self.weights) + self.zg * self.genetic(theta) @ self.zg.T
        v = v + sum(theta[term] * z @ z.T for term, z in self.factors.items())
        return v + self.trend_covariance(theta) + self.field_covariance(theta)

    def deviance(self, theta):
        factor, (n, p) = cho_factor(self.covariance(theta)), self.x.shape
        vx, vy = cho_solve(factor, self.x), cho_solve(factor, self.y)
        information = self.x.T @ vx
        quadratic = self.y @ vy - self.y @ vx @ np.linalg.solve(information, vx.T @ self.y)
        log_dets = 2 * np.log(factor[0].diagonal()).sum() + np.linalg.slogdet(information)[1]
        return (n - p) * np.log(2 * np.pi) + log_dets - np.linalg.slogdet(self.x.T @ self.x)[1] + quadratic

    def least_deviance(self, start):
        """By a general optimiser, on the roots of the variances."""
        is_rho = np.array([name.startswith("rho") for name in start])
        values = np.array(list(start.values()))
        size = np.where(is_rho, 1.0, np.sqrt(np.abs(values)) + 0.01)

        def objective(z):
            return self.deviance(dict(zip(start, np.where(is_rho, z, (z * size) ** 2 + 1e-9), strict=True)))

        bounds = [(-0.999, 0.999) if rho else (None, None) for rho in is_rho]
        return minimize(objective, np.where(is_rho, values, 1.0), method="L-BFGS-B", bounds=bounds).fun

    def at_estimates(self, theta):
        self.theta, self.v_inverse = theta, np.linalg.inv(self.covariance(theta))
        self.beta_covariance = np.linalg.inv(self.x.T @ self.v_inverse @ self.x)
        gls = self.beta_covariance @ self.x.T @ self.v_inverse
        self.beta, self.q = gls @ self.y, self.v_inverse - self.v_inverse @ self.x @ gls
        return self

    def predict(self, fixed, with_y, own):
        """The BLUP of fixed·β + u, and its error covariance, given cov(u, y) and var(u)."""
        left = fixed - with_y @ self.v_inverse @ self.x
        errors = own - with_y @ self.v_inverse @ with_y.T + left @ self.beta_covariance @ left.T
        return fixed @ self.beta + with_y @ self.q @ self.y, errors

    def means(self):
        genetic, trend = self.genetic(self.theta), self.trend_covariance(self.theta)
        return self.predict(self.at, genetic[:, None] * self.zg.T + trend.mean(axis=0), np.diag(genetic) + trend.mean())

    def effects(self, z, variances):
        variances = np.broadcast_to(variances, z.shape[1])
        return self.predict(np.zeros((z.shape[1], self.x.shape[1])), variances[:, None] * z.T, np.diag(variances))

    def slope(self, name):
        """∂V by the logarithm of a variance, or by a correlation."""
        step = 1e-5 * (1 if name.startswith("rho") else self.theta[name])
        ahead, behind = (self.covariance(self.theta | {name: self.theta[name] + move}) for move in (step, -step))
        return (ahead - behind) / 2e-5

    def effective(self, name):
        return np.trace(self.q @ self.slope(name))

    def residuals(self):
        return self.theta["residual"] / self.weights * (self.q @ self.y)


def estimates(results, fit):
    rows = results.variance_components
    return rows[rows["fit"] == fit].set_index("term")["estimate"].fillna(0.0).to_dict()


def of_fit(table, fit):
    return table[table["fit"] == fit]
