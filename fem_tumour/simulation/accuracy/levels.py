"""The case on the meshes of a ladder: its start there, and a solution that is moved there."""

import numpy as np

from fem_tumour.simulation.accuracy.ladder import Field, Ladder, Rungs
from fem_tumour.simulation.accuracy.track import TrackState
from fem_tumour.simulation.preparation import Prepared, moved_to, prepare_on
from fem_tumour.simulation.timeline import Timeline


class Levels:
    """Keeps the last meshes, since a track often moves to one that another has just left.

    Every method is collective, and lists go by track.
    """

    def __init__(self, ladder: Ladder) -> None:
        self._ladder = ladder
        self._base = ladder.base
        self._kept: list[tuple[Rungs, Prepared]] = []

    def starts(self, rungs: Rungs) -> list[TrackState]:
        """The tracks at t = 0, with the finest on these rungs."""
        ladder, case = self._ladder, self._base.case
        self._kept = []
        starts: list[TrackState] = []
        for below in range(ladder.tracks):
            mesh = ladder.mesh(rungs - below)
            if ladder.can_hold_start(mesh):
                prepared = prepare_on(mesh, case, Timeline(case))
                ceilings = prepared.scheme.coefficients.ceilings
                start = TrackState(prepared, prepared.start, ceilings, None)
            else:
                finer = starts[-1]
                start = self._moved(finer, finer.field(), moved_to(finer.prepared, mesh))
            starts.append(start)
            self._kept.append((rungs - below, start.prepared))
        return starts

    def moved(self, tracks: list[TrackState], rungs: Rungs) -> list[TrackState]:
        """Each track keeps its own history, and so its own error."""
        targets = self.prepared(rungs, like=tracks[0].prepared)
        return [self._moved(each, each.field(), target) for each, target in zip(tracks, targets)]

    def prepared(self, rungs: Rungs, like: Prepared) -> list[Prepared]:
        """The case on each track's mesh, without a start."""
        wanted = [rungs - below for below in range(self._ladder.tracks)]
        found = [self._find(each) or self._build(each, like) for each in wanted]
        self._kept = list(zip(wanted, found))
        return found

    def _find(self, rungs: Rungs) -> Prepared | None:
        for kept_rungs, prepared in self._kept:
            if all(self._ladder.comm.allgather(np.array_equal(kept_rungs, rungs))):
                return prepared
        return None

    def _build(self, rungs: Rungs, like: Prepared) -> Prepared:
        mesh = self._ladder.mesh(rungs)
        return self._base if mesh is self._base.mesh else moved_to(like, mesh)

    def _moved(self, track: TrackState, field: Field, target: Prepared) -> TrackState:
        means = self._ladder.transferred(field, target.mesh)
        state = np.ascontiguousarray(target.scheme.sampling.from_means(means, track.ceilings))
        return TrackState(target, state, track.ceilings, track.balance, track.conditions)
