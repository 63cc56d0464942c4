"""Compares the time for one independent table with other samplers' time for one effective sample.

    pip install sequential-importance-sampling hopsy    # optional, and for this benchmark only

Times are CPU seconds of one thread. Each peer is tried in several settings and its best one is reported. Its
compilation, rounding and burn-in are left out. So is the set-up of ctables, which has a column of its own: it
decides who wins when only a few tables are wanted. A speed-up below 1 means that the peer is faster.
"""

import importlib.metadata
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from common import Case, Record, our_seconds, read_cases, regular, seconds, seconds_each
from scipy import fft, linalg

_IMPORTANCE_SECONDS = 1.5  # for each table and orientation
_FEWEST_EFFECTIVE = 20  # with fewer, the weights say little about their own variance


@dataclass(frozen=True)
class Trial:
    """One peer in one setting on one case."""

    setting: str
    seconds_per_draw: float
    draws_per_effective: float
    note: str = ""

    @property
    def cost(self) -> float:
        return self.seconds_per_draw * self.draws_per_effective


def autocorrelation_time(centred: Any) -> float:
    """Draws per effective sample, by Geyer's (1992) initial positive sequence. Columns are pooled."""
    length = len(centred)
    padded = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(centred.reshape(length, -1), padded, axis=0)) ** 2
    covariances = fft.irfft(power.sum(axis=1), padded)[: length - length % 2]
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    return float(2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1)


def importance_trial(setting: str, rows: Any, cols: Any) -> Trial | None:
    """None if the weights are not finite: the peer counts the ways to fill a column in 64 bits."""
    from sequential_importance_sampling import sample_tables

    def draw(size: int, seed: int | None = None) -> Any:
        return sample_tables(rows, cols, size, rng_seed=seed, parallel=False)

    draw(1)  # compiles
    if not np.isfinite(draw(20, 0)[1]).all():
        return None
    cells = len(rows) * len(cols)
    # Given a seed, the peer seeds again for every table, so it is timed without one.
    each = seconds_each(lambda size: draw(size)[0], cells)
    batch = min(2**21 // cells, int(_IMPORTANCE_SECONDS / each / 10) + 1, 10**4)
    log_q = np.concatenate([draw(batch)[1] for _ in range(10)])
    if not np.isfinite(log_q).all():
        return None
    weights = np.exp(log_q.min() - log_q)
    effective = weights.sum() ** 2 / np.square(weights).sum()
    note = f"weights collapse ({effective:.1f} effective of {len(weights)}): the speed-up is a rough floor"
    return Trial(setting, each, len(weights) / effective, note if effective < _FEWEST_EFFECTIVE else "")


def importance_trials(case: Case) -> Iterator[Trial]:
    """Smallest line first, which gives the evenest weights and leaves the dearest line forced."""
    rows, cols = np.sort(case.rows), np.sort(case.cols)
    for setting, margins in [("by columns, ascending", (rows, cols)), ("by rows, ascending", (cols, rows))]:
        if trial := importance_trial(setting, *margins):
            yield trial


def hopsy_trial(side: int, name: str, proposal: Any, thinning: int, draws: int) -> Trial:
    """The statistic is a cell. All cells have one law, so their autocorrelations are pooled.

    By symmetry the polytope is already round in an orthonormal basis. Using one spares hopsy its rounding,
    and the change of coordinates that it would then make at every step.
    """
    import hopsy

    contrasts = linalg.helmert(side).T
    basis = np.kron(contrasts, contrasts)
    problem = hopsy.Problem(-basis, np.full(side**2, 1 / side))
    chain = hopsy.MarkovChain(problem, proposal, starting_point=np.zeros(basis.shape[1]))
    rng = hopsy.RandomNumberGenerator(0)

    def draw(size: int) -> Any:
        return hopsy.sample(chain, rng, size, thinning)[1][0] @ basis.T + 1 / side

    draw(draws // 10)  # burn-in
    time = autocorrelation_time(draw(draws) - 1 / side)
    return Trial(f"{name}, thinning {thinning}", seconds_each(draw, side**2), time)


def hopsy_trials(case: Case) -> Iterator[Trial]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # from ArviZ
        import hopsy
    from threadpoolctl import threadpool_limits  # comes with hopsy

    side = len(case.rows)
    effective = 100000 // side**2  # roughly: side**3 / 2 coordinate steps or 5 billiard paths make one
    coordinate = "coordinate hit-and-run", hopsy.UniformCoordinateHitAndRunProposal
    settings = [(*coordinate, side**3 // (2 * parts), parts * effective) for parts in (1, 2, 4, 8, 16)]
    settings.append(("billiard walk", hopsy.BilliardWalkProposal, 1, 2 * effective))
    for setting in settings:
        with threadpool_limits(1):
            trial = hopsy_trial(side, *setting)
        yield trial


def python_version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


def record(peer: str, case: Case | None = None, trial: Trial | None = None, note: str = "") -> Record:
    set_up = ours = None
    if case:
        set_up = seconds(lambda: case.sampler().sample(rng=0))
        ours = our_seconds(case.sampler(), case.cells)
    return {
        "peer": peer,
        "case": case and case.name,
        "peer's best setting": trial and trial.setting,
        "draws per effective": trial and trial.draws_per_effective,
        "peer us per effective": trial and 1e6 * trial.cost,
        "ctables us per table": ours and 1e6 * ours,
        "speed-up": trial.cost / ours if trial and ours else None,
        "ctables set-up ms": set_up and 1e3 * set_up,
        "note": trial.note if trial else note,
    }


def compare(
    peer: str, version: str | None, trials: Callable[[Case], Iterator[Trial]], cases: list[Case]
) -> list[Record]:
    if version is None:
        return [record(peer, note="not installed")]
    best = (min(trials(case), key=lambda trial: trial.cost, default=None) for case in cases)
    return [
        record(f"{peer} {version}", case, trial, "the peer's weights are not finite")
        for case, trial in zip(cases, best, strict=True)
    ]


def measure() -> list[Record]:
    """One record for each peer and case, or a single one for a peer that is not installed."""
    importance = "sequential-importance-sampling"
    integer = [case for case in read_cases() if not case.options and case.cells < 200]
    stochastic = [regular(side, 1, real=True) for side in (5, 10, 20)]
    return [
        *compare(importance, python_version(importance), importance_trials, integer),
        *compare("hopsy", python_version("hopsy"), hopsy_trials, stochastic),
    ]
