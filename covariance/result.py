"""The covariance matrix as an immutable object, and its files."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covariance.errors import InputError
from covariance.output import PathLike, replacing
from covariance.rows import Array, Indices

FORMAT_VERSION = 1
# Up to this size all eigenvalues take a few seconds at most.
QUICK_EIGENVALUES = 2500


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance matrix with its row labels. Get one from `build` or `load`.

    Attributes
    ----------
    ells, bins
        The multiplet and the bin indices of each row.
    edges, radii
        The bin edges in Mpc/h, or the radii of thin shells. The other one is empty.
    error_estimate
        The estimated largest error of an element, in units of sqrt(C_ii C_jj).
    method, table_hashes, version
        How the integrals over k were done, the SHA-256 of each table, and the package's version.
    """

    # An array, or an HDF5 dataset that is read piece by piece.
    _values: Any = field(repr=False)
    _variances: Array = field(repr=False)
    ells: Indices = field(repr=False)
    bins: Indices = field(repr=False)
    edges: Array
    radii: Array
    _config_json: str = field(repr=False)
    error_estimate: float
    method: str
    table_hashes: Mapping[str, str]
    version: str

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __len__(self) -> int:
        return len(self.ells)

    @property
    def matrix(self) -> Array:
        """The whole matrix. For a store this reads all of it."""
        return self._values if isinstance(self._values, np.ndarray) else self._values[()]

    @property
    def config(self) -> dict[str, Any]:
        """A copy of the resolved config, which `build` accepts. It knows nothing of a `cut`."""
        return json.loads(self._config_json)

    @property
    def std(self) -> Array:
        """The standard deviation of each row."""
        return np.sqrt(self._variances)

    @property
    def correlation(self) -> Array:
        """C_ij / sqrt(C_ii C_jj)."""
        return self._correlation(np.arange(len(self)))

    @cached_property
    def multiplets(self) -> list[tuple[int, ...]]:
        """In the order of the rows."""
        return [tuple(multiplet) for multiplet in np.unique(self.ells, axis=0).tolist()]

    @cached_property
    def eigenvalues(self) -> Array:
        """Of the correlation matrix, rising."""
        parts = [np.linalg.eigvalsh(self._correlation(rows)) for rows in self._sectors]
        values = np.sort(np.concatenate(parts))
        values.flags.writeable = False
        return values

    @property
    def condition_number(self) -> float:
        """Of the correlation matrix. It is infinite if that is not positive definite."""
        smallest, largest = self._extreme_eigenvalues
        return largest / smallest if smallest > 0 else math.inf

    def block(self, row: int | Sequence[int], column: int | Sequence[int] | None = None) -> Array:
        """The part that belongs to two multiplets, such as ``block(2)`` or ``block((1, 1, 1))``."""
        return self._take(self._rows_of(row), self._rows_of(row if column is None else column))

    def cut(
        self, *, rmin: float = 0, rmax: float = math.inf, lmax: int | None = None
    ) -> Covariance:
        """The rows whose bins all lie between rmin and rmax, and whose orders are at most lmax."""
        inner, outer = self._bin_limits
        is_inside = (inner >= rmin * (1 - 1e-12)) & (outer <= rmax * (1 + 1e-12))
        is_low = self.ells.max(axis=1) <= (math.inf if lmax is None else lmax)
        rows = np.flatnonzero(is_inside[self.bins].all(axis=1) & is_low)
        if not len(rows):
            raise InputError(f"the cut leaves no row: the bins span {inner[0]:g} to {outer[-1]:g}")
        return replace(
            self,
            _values=self._take(rows, rows),
            _variances=self._variances[rows],
            ells=self.ells[rows],
            bins=self.bins[rows],
        )

    def chi2(self, residual: ArrayLike) -> Any:
        """residual C⁻¹ residual, by Cholesky, for one vector or for each row of an array."""
        return (self._whiten(residual) ** 2).sum(axis=-1)

    def save(self, path: PathLike) -> None:
        """Write an .npz file that `load` and `numpy.load` open."""
        with replacing(Path(path)) as stream:
            np.savez(stream, covariance=self.matrix, **self._labels())

    def export(self, path: PathLike) -> None:
        """Write plain text: each line has a row's multiplet, its bins, and then its elements."""
        names = [f"l{i + 1}" for i in range(self.ells.shape[1])]
        names += [f"b{i + 1}" for i in range(self.bins.shape[1])]
        header = {
            key: str(value.tolist()) for key, value in self._labels().items() if value.ndim < 2
        }
        with replacing(Path(path)) as stream:
            for key, value in header.items():
                stream.write(f"# {key}: {value}\n".encode())
            stream.write(
                f"# {' '.join(names)}, then the {len(self)} elements of the row\n".encode()
            )
            formats = ["%d"] * len(names) + ["%.17g"] * len(self)
            for row, labels in enumerate(np.hstack([self.ells, self.bins])):
                np.savetxt(stream, [np.concatenate([labels, self._values[row]])], formats)

    def _labels(self) -> dict[str, Any]:
        """Everything in a file but the matrix."""
        return {
            "format_version": np.array(FORMAT_VERSION),
            "ells": self.ells,
            "bins": self.bins,
            "edges": self.edges,
            "radii": self.radii,
            "config": np.array(self._config_json),
            "error_estimate": np.array(self.error_estimate),
            "method": np.array(self.method),
            "table_hashes": np.array(json.dumps(self.table_hashes)),
            "version": np.array(self.version),
        }

    @property
    def _bin_limits(self) -> tuple[Array, Array]:
        """The inner and outer radius of each bin. For thin shells they are equal."""
        return (self.radii, self.radii) if len(self.radii) else (self.edges[:-1], self.edges[1:])

    def _rows_of(self, multiplet: int | Sequence[int]) -> Indices:
        label = tuple(np.atleast_1d(multiplet).tolist())
        if label not in self.multiplets:
            first, last = self.multiplets[0], self.multiplets[-1]
            raise InputError(f"no multiplet {label} here: they run from {first} to {last}")
        return np.flatnonzero((self.ells == label).all(axis=1))

    def _take(self, rows: Indices, columns: Indices) -> Array:
        """A copy of some rows and columns, both rising. Of a store it reads only those rows."""
        if isinstance(self._values, np.ndarray):
            return self._values[np.ix_(rows, columns)]
        span, taken = slice(columns[0], columns[-1] + 1), np.empty((len(rows), len(columns)))
        for place, row in enumerate(rows):
            taken[place] = self._values[row, span][columns - columns[0]]
        return taken

    def _correlation(self, rows: Indices) -> Array:
        values, std = self._take(rows, rows), self.std[rows]
        for row, own in zip(values, std, strict=True):
            row /= own * std
        np.fill_diagonal(values, 1)
        return values

    @cached_property
    def _sectors(self) -> list[Indices]:
        """The rows of each parity. Even and odd multiplets do not correlate."""
        parity = self.ells.sum(axis=1) % 2 * (self.ells.shape[1] > 1)
        return [np.flatnonzero(parity == value) for value in np.unique(parity)]

    def _cholesky(self, rows: Indices) -> Array:
        from scipy.linalg import cholesky

        # The transpose is the same matrix in Fortran order, which LAPACK factors in place.
        return cholesky(self._correlation(rows).T, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def _extreme_eigenvalues(self) -> tuple[float, float]:
        if max(map(len, self._sectors)) <= QUICK_EIGENVALUES:
            return float(self.eigenvalues[0]), float(self.eigenvalues[-1])
        try:
            ends = np.array([_lanczos_ends(self._cholesky(rows)) for rows in self._sectors])
        except np.linalg.LinAlgError:
            return 0.0, 1.0
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def _conditioning_advice(self) -> str | None:
        """Errors of the size allowed can shift an eigenvalue by about accuracy √d."""
        smallest, accuracy = self._extreme_eigenvalues[0], self.config["accuracy"]
        if smallest > accuracy * math.sqrt(len(self)):
            return None
        enough = smallest / math.sqrt(len(self)) / 3
        tighter = f"Set accuracy to {enough:.0e}, or use" if enough > 1e-11 else "Use"
        return (
            f"the matrix is too ill-conditioned to invert at accuracy {accuracy:g}: the smallest "
            f"eigenvalue of its correlation matrix is {smallest:.1e}. {tighter} wider bins, a "
            "lower lmax, a smaller p, or shot noise (number_density)"
        )

    @cached_property
    def _factors(self) -> list[Array]:
        try:
            factors = [self._cholesky(rows) for rows in self._sectors]
        except np.linalg.LinAlgError:
            raise InputError(self._conditioning_advice() or "not positive definite") from None
        return factors

    def _whiten(self, vectors: ArrayLike, *, is_trial: bool = False) -> Array:
        """L⁻¹ v for C = L Lᵀ, along the last axis. A trial skips the check of conditioning."""
        from scipy.linalg import solve_triangular

        given = np.asarray(vectors, dtype=float)
        if given.shape[-1:] != (len(self),) or not np.isfinite(given).all():
            raise InputError(f"give finite vectors of {len(self)} values, not shape {given.shape}")
        whitened = given.reshape(-1, len(self)) / self.std
        for rows, factor in zip(self._sectors, self._factors, strict=True):
            whitened[:, rows] = solve_triangular(
                factor, whitened[:, rows].T, lower=True, check_finite=False
            ).T
        if not is_trial and (advice := self._conditioning_advice()):
            warnings.warn(advice, stacklevel=3)
        return whitened.reshape(given.shape)

    @property
    def _log_determinant(self) -> float:
        pivots = sum(np.log(np.diagonal(factor)).sum() for factor in self._factors)
        return float(2 * pivots + np.log(self._variances).sum())


def _lanczos_ends(factor: Array) -> tuple[float, float]:
    """The smallest and largest eigenvalue of L Lᵀ, to about 1%."""
    from scipy.linalg import cho_solve
    from scipy.sparse.linalg import LinearOperator, eigsh

    def largest(apply: Any) -> float:
        operator = LinearOperator(factor.shape, apply, dtype=float)
        start = np.random.default_rng(0).normal(size=len(factor))
        return float(eigsh(operator, k=1, v0=start, tol=0.01, return_eigenvectors=False)[0])

    inverse = largest(lambda v: cho_solve((factor, True), v, check_finite=False))
    return 1 / inverse, largest(lambda v: factor @ (factor.T @ v))
