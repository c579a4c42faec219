"""How often fields of known shape and motion are named right.

    python benchmarks/pattern_names.py [SEED] [TRIALS]

Each field is turned, shifted, scaled and sharpened at random, on Cartesian cells or on an irregular
mesh. Its noise has a standard deviation of up to 15 % of the field's own, and moving fields have up
to 5 % more that is new in each frame. `mixed` and null count as misses where a name is known.
"""

import itertools
import sys
from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.spatial import Delaunay, KDTree
from scipy.stats import special_ortho_group

from fem_tumour.diagnostics.cell_sample import chances, lots
from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.motion_name import name_motion
from fem_tumour.diagnostics.shape_name import name_shape
from fem_tumour.meshing.simplices import measures

SHAPES = {
    1: ["uniform", "front", "peaks"],
    2: ["uniform", "front", "spots", "stripes", "holes", "mixed"],
    3: ["uniform", "front", "spots", "tubes", "sheets", "holes"],
}
MOTIONS = ["steady", "standing", "travelling", "irregular"]
_WAVES_ACROSS = {1: (3, 12), 2: (3, 7), 3: (2.5, 3.5)}


@cache
def mesh(dimension: int, is_irregular: bool) -> Cells:
    """The unit interval, square or cube. The irregular square is cut down to a disk."""
    count = {1: 240, 2: 56, 3: 18}[dimension] if is_irregular else {1: 200, 2: 72, 3: 30}[dimension]
    index = np.indices([count + 1] * dimension).reshape(dimension, -1).T
    points = index / count
    if is_irregular:
        shifts = np.random.default_rng(0).uniform(-0.35, 0.35, points.shape) / count
        points = points + shifts * (index % count > 0)
        points += 0.04 * np.sin(2 * np.pi * points)

    if is_irregular and dimension > 1:
        corners = Delaunay(points).simplices
    else:
        numbers = np.arange(len(points)).reshape([count + 1] * dimension)
        offsets = itertools.product([slice(-1), slice(1, None)], repeat=dimension)
        corners = np.column_stack([numbers[offset].ravel() for offset in offsets])
    points = np.pad(points, [(0, 0), (0, 3 - dimension)])
    if dimension > 1 and not is_irregular:
        return Cells.whole(dimension, points, corners, np.full(len(corners), count**-dimension))

    is_kept = measures(points, corners) > 1e-12
    if dimension == 2:
        is_kept &= np.linalg.norm(points[corners].mean(axis=1)[:, :2] - 0.5, axis=1) < 0.5
    return Cells.whole(dimension, points, corners[is_kept], measures(points, corners[is_kept]))


def turned(cells: Cells, random: np.random.Generator) -> np.ndarray:
    """The centroids, about the tissue's middle."""
    places = cells.centroids[:, : cells.dimension] - 0.5
    if cells.dimension == 1:
        return places * random.choice([-1, 1])
    return places @ special_ortho_group.rvs(cells.dimension, random_state=random)


def bumps(x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Gaussians of unequal height on a shaken lattice, whose spacing is 1."""
    sites = np.array(list(itertools.product(range(-15, 16), repeat=x.shape[1])), float)
    sites += random.uniform(-0.12, 0.12, sites.shape)
    distance, nearest = KDTree(sites).query(x)
    heights = random.uniform(0.75, 1, len(sites))
    return heights[nearest] * np.exp(-((distance / random.uniform(0.2, 0.3)) ** 2))


def hexagons(x: np.ndarray) -> np.ndarray:
    angles = np.arange(3) * 2 * np.pi / 3
    return np.cos(2 * np.pi * x[:, :2] @ [np.cos(angles), np.sin(angles)]).sum(axis=1) / 3


def random_waves(x: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """(waves, cells) phases, in all directions and with wavelengths near 1."""
    directions = random.normal(size=(count, x.shape[1]))
    directions *= (random.uniform(0.6, 1.3, count) / np.linalg.norm(directions, axis=1))[:, None]
    return 2 * np.pi * (directions @ x.T + random.random((count, 1)))


def shape_field(name: str, places: np.ndarray, random: np.random.Generator) -> np.ndarray:
    dimension = places.shape[1]
    waves = random.uniform(*_WAVES_ACROSS[dimension])
    x = waves * places + random.random(dimension)
    variant = random.integers(3)
    sharpness = random.uniform(0.1, 1.5)

    if name == "uniform":
        return np.zeros(len(x))
    if name == "front":
        if variant:
            behind = places[:, 0] - random.uniform(-0.25, 0.25)
        else:
            behind = random.uniform(0.25, 0.38) - np.linalg.norm(places, axis=1)
        return np.tanh(behind / random.uniform(0.01, 0.05))
    if name in ("stripes", "sheets", "peaks"):
        phase = x[:, 0]
        if variant == 1 and dimension > 1:
            phase = phase + random.uniform(0.1, 0.25) * np.sin(2 * x[:, 1])
        if variant == 2 and dimension == 2:
            phase = waves * np.linalg.norm(places, axis=1) + random.random()
        wave = np.cos(2 * np.pi * phase)
        return np.exp(sharpness * wave) if random.random() < 0.5 else np.tanh(2 * sharpness * wave)
    if name == "tubes":
        return np.exp(sharpness * hexagons(x)) if variant else bumps(x[:, :2], random)
    if name == "mixed":
        stripes = np.cos(np.pi * x[:, 1]) ** 4
        return np.where(places[:, 0] > 0.1, stripes, ((hexagons(0.9 * x) + 0.5) / 1.5) ** 1.5)

    if not variant:
        spots = bumps(x, random)
    elif dimension == 2:
        spots = np.exp(sharpness * hexagons(x))
    else:
        # A body-centred cubic lattice.
        cosines = np.cos(2 * np.pi * x / 2**0.5)
        spots = np.exp(sharpness * (cosines * np.roll(cosines, 1, axis=1)).mean(axis=1))
    return spots if name == "spots" else -spots


def motion_fields(
    name: str, places: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """(frames, cells), over times from 0 to 1."""
    dimension = places.shape[1]
    x = random.uniform(*_WAVES_ACROSS[dimension]) * places + random.random(dimension)
    variant = random.integers(3)
    sharpness = random.uniform(0.1, 1.5)
    cycles = random.uniform(1.5, len(times) / 8) * times[:, None] + random.random()

    if name == "steady":
        still = shape_field(random.choice(SHAPES[dimension][1:]), places, random)
        return still * (1 + 0.01 * np.exp(-3 * times[:, None]))
    if name == "standing":
        mode = np.cos(2 * np.pi * x[:, : variant + 1]).prod(axis=1)
        growth = np.exp(random.uniform(-0.1, 0.1) * times[:, None])
        return np.exp(sharpness * growth * mode * np.cos(2 * np.pi * cycles))
    if name == "irregular":
        # Waves whose amplitudes and phases wander, and never repeat.
        phases = random_waves(x, 12, random)
        rates = random.uniform(-1, 1, (12, 6, 1)) * 2 * np.pi * len(times) / 8
        amplitudes = np.exp(1j * (rates * times + random.uniform(0, 7, (12, 6, 1)))).sum(axis=1)
        field = (amplitudes.T @ np.exp(1j * phases)).real
        return np.exp(0.4 * sharpness * field / field.std())

    if variant == 0:
        position = random.uniform(-0.25, 0) + random.uniform(0.08, 0.25) * times[:, None]
        return np.tanh((position - places[:, 0]) / random.uniform(0.01, 0.05))
    phase = x[:, 0]
    if variant == 1 and dimension > 1:
        # A spiral.
        phase = 3 * np.hypot(*places.T[:2]) + np.arctan2(*places.T[:2]) / (2 * np.pi)
    return np.exp(sharpness * np.cos(2 * np.pi * (phase - cycles)))


def with_noise(fields: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As a density, with a contrast from 3 % up."""
    if not np.ptp(fields):
        return 1 + random.uniform(0, 0.03) * random.normal(size=fields.shape)
    fields = (fields - fields.min()) / np.ptp(fields)
    noise = random.uniform(0, 0.15) * random.normal(size=fields.shape[-1])
    if fields.ndim == 2:
        noise = noise + random.uniform(0, 0.05) * random.normal(size=fields.shape)
    background = 10 ** random.uniform(-1, 1.2)
    return (background + fields + fields.std() * noise) * 10 ** random.uniform(-6, 6)


def trials(seed: int, count: int) -> Iterator[tuple[str, str, str | None]]:
    """For each trial: the mesh, the true name, and the name that is found."""
    random = np.random.default_rng(seed)
    kinds = [(dimension, name) for dimension in SHAPES for name in SHAPES[dimension] + MOTIONS]
    for dimension, name in itertools.islice(itertools.cycle(kinds), count):
        is_irregular = bool(random.integers(2))
        cells = mesh(dimension, is_irregular)
        places = turned(cells, random)
        label = f"{dimension}D {'irregular' if is_irregular else 'Cartesian'}"
        if name not in MOTIONS:
            field = with_noise(shape_field(name, places, random), random)
            yield label, name, name_shape(cells, field).name
            continue

        times = np.linspace(0, 1, random.integers(16, 40))
        fields = with_noise(motion_fields(name, places, times, random), random)
        shares = cells.volumes / cells.measure
        squares = (fields[-1] - shares @ fields[-1]) ** 2
        chance = chances(shares, squares / (shares @ squares))
        drawn = lots(np.arange(cells.owned)) < chance
        shape = name_shape(cells, fields[-1])
        yield label, name, name_motion(times, fields[:, drawn], (shares / chance)[drawn], shape)


def main(seed: int = 1, count: int = 1080) -> None:
    results = list(trials(seed, count))
    for (label, name, found), times in sorted(Counter(results).items(), key=str):
        if found != name:
            print(f"{label}: {name} was named {found} {times} times")
    for title, is_motion in (("Shapes", False), ("Motions", True)):
        pairs = [(name, found) for _, name, found in results if (name in MOTIONS) == is_motion]
        right = sum(name == found for name, found in pairs)
        unclear = sum(name != found and found in ("mixed", None) for name, found in pairs)
        wrong = len(pairs) - right - unclear
        print(f"{title}: {right} of {len(pairs)} right, {unclear} unclear, {wrong} wrong")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
