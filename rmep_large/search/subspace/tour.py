"""The stations of one search, and the tuples that they add up to."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ...arrays import Array, real_if_exact
from ...certify.regularity import require_regular
from ...certify.survey import Survey
from ...certify.zone import Patches
from ...core.certificate import EVIDENCE, NONE, Certificate
from ...core.method import Found, Request
from ...core.results import Progress
from ...core.tuples import Tuples, lengths
from ...refine.newton import SIMPLE
from ...transform.shifted import Shifter
from .bases import Bases
from .duty import Duty
from .locate import beside_zero, suits_determinants
from .projection import leading, padded
from .ritz import projected
from .station import Station
from .steering import FILLABLE, SMALL, Unfinished
from .verify import verified

# With more branches than this in the contested patches, a search would take many minutes.
_MOST_BRANCHES = 3000
# Converged bases agree to about this, so curves closer than that along a whole line are one curve.
_SAME_CURVE = 1e-8


class Tour:
    """All methods are collective."""

    def __init__(self, shifter: Shifter, request: Request, start: Tuples | None, duty: Duty, resuming: bool) -> None:
        self.shifter, self.request, self.run, self.start = shifter, request, shifter.run, start
        self.resuming = resuming
        self.duty = duty
        self.blocks = {i: np.empty((len(equation.columns), 0)) for i, equation in shifter.spread.mine.items()}
        """This rank's rows of the vectors of ``duty.known``."""
        self.residuals = np.empty(0)
        self.solvers: list[str] = []
        self.widths: list[int] = []
        self.least_nonzero = np.inf

    def found(self) -> Found:
        """Survey the free directions, and set up stations until no contested patch is left."""
        duty, selection = self.duty, self.request.selection
        self.run.report(Progress("factorization", self.run.iterations, 0, selection.count))
        if not selection.target.whole and not (
            max(self.shifter.lengths) <= SMALL and suits_determinants(self.shifter.lengths, selection)
        ):
            duty.counted = duty.counted and Survey(self.shifter, selection, glance=True).has_tuples_at_base()
            if not duty.counted:
                duty.survey = Survey(self.shifter, selection)
                duty.centre = duty.survey.best_centre()
        try:
            self._visit()
            while len(remaining := duty.remaining(duty.radius(None))):
                self._go_on(remaining)
            if duty.counted:
                certificate = Certificate(NONE, "the counts by inertia were left in doubt", duty.known.values[:0])
            else:
                certificate = Certificate(EVIDENCE, self._account())
        except Unfinished as stop:
            certificate = Certificate(NONE, str(stop))
        vectors, layout = self.shifter.spread.hand_back(self.blocks, self.request.whole_vectors)
        tuples = replace(duty.known, vectors=list(vectors))
        solvers = "; ".join(dict.fromkeys(self.solvers))
        return Found(tuples, certificate, solvers, "none", self.residuals, layout, self.least_nonzero)

    def _go_on(self, remaining: Patches) -> None:
        """To the nearest patch that is left; or, if they hold much of the spectrum, to the whole spaces at once."""
        duty, orders = self.duty, np.array(self.shifter.lengths)
        assert duty.survey is not None
        survey, target = duty.survey, duty.target
        branches = self.run.ranks.decide(lambda: survey.branches_in(remaining))
        most_of_it = (3 * branches > orders).any() or not all(ladder.rungs for ladder in survey.ladders)
        if most_of_it and not self.request.has_fallback and orders.max() <= FILLABLE:
            self._visit(whole=True)
            return
        if (
            (most_of_it and self.request.has_fallback)
            or branches.max() > _MOST_BRANCHES
            or len(duty.finished) > _MOST_BRANCHES / 50
        ):
            raise Unfinished(_unchecked(remaining, target.given, branches.max()))
        nearest = self.run.ranks.decide(lambda: survey.demands(duty.centre, remaining).max(0).argmin())
        duty.centre = remaining.centres[nearest].real if self.shifter.real else remaining.centres[nearest]
        self._visit()

    def _visit(self, whole: bool = False) -> None:
        with closing(Bases(self.shifter)) as bases:
            if self.duty.finished or not (self.resuming and bases.resume()):
                bases.start(real_if_exact(self.duty.centre))
            elif self.duty.survey is not None:
                self.duty.centre = bases.projections[0].shift
            if self.start is not None and not self.duty.finished:
                start = self.start
                bases.add(lambda i: self.shifter.scaled[i].lower(start.vectors[i][bases.shifted[i].equation.columns]))
            bases.fill([whole] * bases.k)
            station = Station(bases, self.duty, self.request)
            try:
                station.settle()
            except Unfinished:
                self._collect(station, finished=False)
                raise
            self._collect(station, finished=True)
            self.duty.finished.append(station.zones)

    def _collect(self, station: Station, finished: bool) -> None:
        """Verify the station's wanted tuples on the matrices as given, and keep the nearest of them and the known."""
        bases, duty = station.bases, self.duty
        self.solvers += bases.descriptions
        self.widths.append(max(projection.size for projection in bases.projections))
        tuples = self.run.ranks.decide(lambda: self._wanted(station, finished))
        if not len(tuples):
            return
        tuples, blocks, residuals = verified(bases, tuples, self.request.tol)
        beside = self.run.ranks.decide(lambda: beside_zero(bases.projections, tuples))
        self.least_nonzero = min(self.least_nonzero, beside)
        bases.close()  # U is let go before the vectors are copied.
        tuples = tuples.without_vectors()
        if len(duty.known):
            tuples, residuals = Tuples.join([duty.known, tuples]), np.r_[self.residuals, residuals]
            blocks = {i: np.hstack([self.blocks[i], block]) for i, block in blocks.items()}
            chosen = self.request.selection.chosen(tuples)
            tuples, residuals, blocks = (
                tuples.take(chosen),
                residuals[chosen],
                {i: x[:, chosen] for i, x in blocks.items()},
            )
        duty.known, self.residuals, self.blocks = tuples, residuals, blocks

    def _wanted(self, station: Station, finished: bool) -> Tuples:
        projections, ritz = station.bases.projections, station.ritz
        if ritz is None or not len(station.converged):
            return Tuples.none([p.size for p in projections])
        vectors = [padded(y, p.size) for y, p in zip(ritz.tuples.vectors, projections, strict=True)]
        tuples = replace(ritz.tuples, vectors=vectors).take(slice(len(station.converged)))
        loose = lengths(tuples.errors) > _SAME_CURVE * lengths(tuples.values).max()
        if not self.run.checkpoint.stopping and (loose & (tuples.sensitivities > SIMPLE) | ~tuples.settled).any():
            spans = [leading(y, p.real, floor=_SAME_CURVE) for y, p in zip(vectors, projections, strict=True)]
            square = projected(projections, spans if len(spans) > 2 else None)
            require_regular(square, self.run.rng(3), at_infinity=False, tolerance=_SAME_CURVE)
        converged = station.converged & finished
        return replace(tuples, settled=tuples.settled & converged)

    def _account(self) -> str:
        duty = self.duty
        if duty.finished[-1] is None:
            return "the bases are the whole spaces, and a search of those found no nearer tuple"
        stations = f"bases of up to {max(self.widths)} vectors" + f" at {len(self.widths)} shifts" * (
            len(self.widths) > 1
        )
        probed = f"a fresh random start found no branch there that the {stations} lack"
        if duty.tied:
            return f"the tuples lie on the target, so only one of smaller norm could be missing, and {probed}"
        if duty.survey is None:
            return f"the tuples lie within {duty.radius(None):.6g} of the target, and {probed}"
        rungs = sum(len(ladder.rungs) for ladder in duty.survey.ladders)
        return (
            f"{rungs} shifts along the free parameters, out to infinity, showed where a tuple within "
            f"{duty.radius(None):.6g} of the target could lie, and {probed}"
        )


def _unchecked(patches: Patches, given: Array, branches: float) -> str:
    sizes = np.abs(patches.centres)
    ranges = " and ".join(
        f"{sizes[:, s].min():.3g} ≤ |λ_{s + 1}| ≤ {sizes[:, s].max():.3g}" for s in np.flatnonzero(~given)
    )
    return (
        f"the region {ranges} is unchecked, where about {branches:,.0f} branches could give a nearer tuple; "
        "give every entry of the target"
    )
