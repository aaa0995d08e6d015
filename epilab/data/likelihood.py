"""The negative-binomial likelihood of counts, its maximum, and the region that is nearly as good.

A count with mean m has the variance m + d m^2, for a dispersion d. The free values are mapped to
the unit cube, by their logarithms if their range is positive.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import optimize, special

from epilab.data.curves import Curves
from epilab.errors import EpilabError
from epilab.model.numeric import Array

_GUESSES, _STARTS = 255, 4
_FEW = 60  # fewer counts often leave several peaks, and get twice the starts
_STEP = 1e-6


def _least(cost: Callable[[float], float]) -> Any:
    """The minimum of a cost over the logarithm of the dispersion."""
    return optimize.minimize_scalar(cost, bounds=(-18, 4), method="bounded")


class Likelihood:
    """`best` is the estimate, in the unit cube, once `maximise` has run.

    `rivals` are the other peaks that the search found, and `split` says that one of them has
    widened an interval.
    """

    def __init__(self, curves: Curves, counts: Array, free: Mapping[str, tuple[float, float]]):
        self.curves, self.names = curves, list(free)
        self.seen = np.isfinite(counts)
        self.y = counts[self.seen]
        ends = np.array(list(free.values())).T
        self._logged = ends[0] > 0
        self._low, self._high = self._scaled(ends)
        self.dispersion = 0.1
        self.best = np.full(len(free), 0.5)
        self.rivals: list[Array] = []
        self.split = False

    def _scaled(self, values: Array) -> Array:
        return np.where(self._logged, np.log(np.maximum(values, 1e-300)), values)

    def values(self, points: Array) -> dict[str, Array]:
        """The free values, by name, at points of the cube."""
        scaled = self._low + np.clip(points, -0.01, 1.01) * (self._high - self._low)
        values = np.where(self._logged, np.exp(scaled * self._logged), scaled)
        return dict(zip(self.names, values.T, strict=True))

    def means(self, points: Array) -> Array:
        """The expected counts, a row a point. A point that blows up is merely very unlikely."""
        means = np.nan_to_num(
            self.curves(self.values(np.atleast_2d(points))), nan=1e30, posinf=1e30
        )
        return np.clip(means, 0, 1e30) + 1e-9

    def residuals(self, means: Array) -> Array:
        """Signed roots of the deviances. Their squares add up to -2 ln L, plus a constant."""
        y, m, size = self.y, means[..., self.seen], 1 / self.dispersion
        half = special.xlogy(y, y / m) - (y + size) * np.log1p(
            np.maximum((y - m) / (m + size), -1 + 1e-15)
        )
        half = np.where(m > 1e12 * (y + size), size * np.log(m / (y + size)), half)
        return np.asarray(np.sign(y - m) * np.sqrt(2 * np.maximum(half, 0)))

    def deviance(self, points: Array) -> Array:
        """How badly each point fits."""
        return np.asarray((self.residuals(self.means(points)) ** 2).sum(axis=-1))

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """The residuals at a point, and their slopes."""
        steps = np.where(point > 0.5, -_STEP, _STEP)
        rows = self.residuals(self.means(np.vstack([point, point + np.diag(steps)])))
        return rows[0], (rows[1:] - rows[0]).T / steps

    def maximise(self, guess: Array) -> None:
        """Search from the guess and from the best of many other points, then polish."""
        rng = np.random.default_rng(0)
        first = (self._scaled(guess) - self._low) / (self._high - self._low)
        points = np.vstack([np.clip(first, 0, 1), rng.random((_GUESSES, len(guess)))])
        count = _STARTS * (2 if len(self.y) < _FEW else 1)
        starts = dict.fromkeys([0, *np.argsort(self.deviance(points))[:count]])
        found = np.array([self._descend(points[start], 30) for start in starts])
        self.best = found[self.deviance(found).argmin()]
        for _ in range(6):
            before = self.dispersion
            sharper = self.curves.sharpen(self.values(self.best[None]))
            self.dispersion = self._best_dispersion()
            self.best = self._descend(self.best, 100)
            if not sharper and abs(np.log(self.dispersion / before)) < 0.02:
                break
        if self.means(self.best).max() > 1e29:
            raise EpilabError("The model blows up at every value tried. Narrow the ranges in free.")
        for point in found[self.deviance(found) < self.deviance(self.best) + 30]:
            if all(np.abs(point - peak).max() > 0.02 for peak in [self.best, *self.rivals]):
                self.rivals.append(self._descend(point, 30))

    def _descend(self, point: Array, evaluations: int) -> Array:
        slopes = [np.empty(0)]

        def residuals(x: Array) -> Array:
            values, slopes[0] = self.linearised(x)
            return values

        result = optimize.least_squares(
            residuals, point, lambda _: slopes[0], (0, 1), ftol=1e-7, max_nfev=evaluations
        )
        return np.asarray(result.x)

    def _best_dispersion(self) -> float:
        """By likelihood, with Cox and Reid's allowance for the values that were fitted."""
        rows = self.means(np.vstack([self.best, self.best + _STEP * np.eye(len(self.best))]))
        m = rows[0, self.seen]
        slopes = (rows[1:, self.seen] - m) / _STEP

        def cost(log_dispersion: float) -> float:
            size = np.exp(-log_dispersion)
            information = slopes / (m + m * m / size) @ slopes.T + np.eye(len(slopes))
            return float(np.linalg.slogdet(information)[1] / 2) + self._misfit(m, size)

        return float(np.exp(_least(cost).x))

    def score(self, means: Array) -> float:
        """Minus the log-likelihood of a curve, at the dispersion that suits it best."""
        best = _least(lambda log_d: self._misfit(means[self.seen], np.exp(-log_d)))
        self.dispersion = float(np.exp(best.x))
        return float(best.fun)

    def log_likelihood(self) -> float:
        """The logarithm of the probability of the counts, at the estimate and its dispersion."""
        return -self._misfit(self.means(self.best)[0, self.seen], 1 / self.dispersion)

    def _misfit(self, m: Array, size: float) -> float:
        y = self.y
        fit = -special.betaln(size, y + 1) - np.log(y + size) - size * np.log1p(m / size)
        return -float((fit - y * np.log1p(size / m)).sum())

    def spread(self, point: Array | None = None) -> Array:
        """A square root of the estimate's covariance, no wider than the cube."""
        slopes = self.linearised(self.best if point is None else point)[1]
        _, weights, directions = np.linalg.svd(slopes, full_matrices=False)
        return np.asarray(directions.T / np.sqrt(weights**2 + 12))

    def extent(self, quantity: Callable[[Array], float], rise: float) -> list[Array]:
        """The points with the least and the greatest quantity among those that fit within `rise`.

        These are the ends of its profile-likelihood interval, taken over all the peaks.
        """
        limit = self.deviance(self.best)[0] + rise
        ends = self._extent_about(self.best, quantity, limit)
        for peak in self.rivals:
            inside = quantity(ends[0]) <= quantity(peak) <= quantity(ends[1])
            if not inside and self.deviance(peak)[0] < limit:
                self.split = True
                ends += self._extent_about(peak, quantity, limit)
                ends = [min(ends, key=quantity), max(ends, key=quantity)]
        return ends

    def _extent_about(
        self, peak: Array, quantity: Callable[[Array], float], limit: float
    ) -> list[Array]:
        root, allowed, latest = self.spread(peak), [peak], [np.empty(0)]

        def point(z: Array) -> Array:
            return np.asarray(np.clip(peak + root @ z, 0, 1))

        def slack(z: Array) -> float:
            residuals, slopes = self.linearised(point(z))
            latest[0] = -2 * residuals @ slopes @ root
            if residuals @ residuals < limit + 0.02:
                allowed.append(point(z))
            return float(limit - residuals @ residuals)

        def slope(z: Array) -> Array:
            here = point(z)
            steps = np.where(here > 0.5, -_STEP, _STEP)
            changes = np.array([quantity(x) for x in here + np.diag(steps)]) - quantity(here)
            return np.asarray(changes / steps @ root)

        def slack_slope(z: Array) -> Array:
            slack(z)
            return latest[0]

        direction = slope(np.zeros(len(root)))
        scale = float(np.linalg.norm(direction))
        constraints = [
            {"type": "ineq", "fun": slack, "jac": slack_slope},
            optimize.LinearConstraint(root, -peak, 1 - peak),
        ]
        for sign in (1, -1) if scale else ():
            optimize.minimize(
                lambda z, sign=sign: sign * quantity(point(z)) / scale,
                -0.5 * sign * direction / scale,
                jac=lambda z, sign=sign: sign * slope(z) / scale,
                method="SLSQP",
                constraints=constraints,
                options={"maxiter": 60, "ftol": 1e-3},
            )
        return [min(allowed, key=quantity), max(allowed, key=quantity)]
