"""Draws of the largest D when nothing changes. Draw i depends on the seed and on i alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcp.core.inference.inflation import inflate
from xcp.core.linalg.triangular import inverse_root
from xcp.core.model.fit import Fit
from xcp.core.model.ridge import shifted_factor
from xcp.core.model.rows import Cells, Floats, Integers
from xcp.core.model.scales import LinearScale, RootScale
from xcp.core.scan.search import FactorSearcher, GaussianMatrixSearcher, Route


def random_signs(seed: int, draws: range, count: int) -> NDArray[np.float32]:
    """`count` signs for each draw, which has its own stretch of one random stream."""
    words = -(-count // 64)
    stream = np.random.PCG64(seed)
    stream.advance(draws.start * words)
    raw = stream.random_raw((len(draws), words)).astype("<u8")
    return np.array([1, -1], np.float32)[np.unpackbits(raw.view(np.uint8), axis=1, count=count)]


def generator(seed: int, draw: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(draw,))))


@dataclass(frozen=True, eq=False)
class WildNull:
    """Flips the sign of each block of inflated residuals."""

    x: Floats
    f: NDArray[np.float32]
    offsets: Integers
    block_of_row: Integers
    scale: RootScale | LinearScale

    @classmethod
    def of(cls, fit: Fit, block: int) -> "WildNull":
        x, f, scale = fit.rows.x, fit.rows.f, fit.scale
        blocks = fit.rows.position // block
        if isinstance(scale, LinearScale):
            hollowed = f @ f.T - scale.centre * np.eye(len(f))
            factor = shifted_factor(inflate(x, inflate(x, hollowed, blocks).T, blocks))
            flipped, scale = factor.f, LinearScale(factor.shift, scale.spread)
        else:
            flipped = inflate(x, f, blocks)
            gram = flipped.T @ flipped
            if len(f) < scale.n_rows:  # what a condensed panel leaves out is not inflated
                gram += np.eye(len(gram)) - f.T @ f
            flipped = flipped @ inverse_root(gram)
        offsets = fit.rows.offsets(fit.sample.grid.cuts)
        return cls(x, flipped.astype(np.float32), offsets, blocks, scale)

    def draw(self, route: Route, seed: int, draws: range) -> Floats:
        rewhiten = isinstance(self.scale, RootScale)
        searcher = FactorSearcher(route, self.x, self.offsets, self.f.shape[1], rewhiten)
        searcher.load(self.f)
        signs = random_signs(seed, draws, int(self.block_of_row[-1]) + 1)
        return self.scale(np.array([searcher.maxima(row[self.block_of_row]) for row in signs]))


@dataclass(frozen=True, eq=False)
class GaussianNull:
    """Whitens a standard normal panel."""

    x: Floats
    offsets: Integers
    scale: RootScale

    def _whitened_panel(self, rng: np.random.Generator) -> Floats:
        width, unseen = self.scale.n_assets, self.scale.n_rows - len(self.x)
        panel = rng.standard_normal((len(self.x), width))
        panel -= self.x @ (self.x.T @ panel)
        # Rows that the cells' sums leave out count only through their Wishart matrix (Bartlett).
        rest = np.triu(rng.standard_normal((min(unseen, width), width)), 1)
        np.fill_diagonal(rest, np.sqrt(rng.chisquare(unseen - np.arange(len(rest)))))
        return panel @ inverse_root(panel.T @ panel + rest.T @ rest)

    def draw(self, route: Route, seed: int, draws: range) -> Floats:
        searcher = FactorSearcher(route, self.x, self.offsets, self.scale.n_assets)
        panels = (self._whitened_panel(generator(seed, draw)) for draw in draws)
        return self.scale(np.array([searcher.load(panel).maxima() for panel in panels]))


@dataclass(frozen=True, eq=False)
class AsymptoticNull:
    """The paper's limit, G = u'Au for a symmetric Gaussian A: its covariance is (u·u')²."""

    x: Floats
    offsets: Integers

    def draw(self, route: Route, seed: int, draws: range) -> Floats:
        searcher = GaussianMatrixSearcher(route, self.x, self.offsets)
        normals = (
            generator(seed, i).standard_normal(searcher.n_normals, np.float32) for i in draws
        )
        return np.array([searcher.maxima(entries) for entries in normals])


Null = WildNull | GaussianNull | AsymptoticNull


def make_null(name: str, fit: Fit, cells: Cells, block: int) -> Null:
    if name == "wild":
        return WildNull.of(fit, block)
    if name == "asymptotic":
        return AsymptoticNull(cells.x, cells.offsets)
    assert isinstance(fit.scale, RootScale)
    return GaussianNull(cells.x, cells.offsets, fit.scale)
