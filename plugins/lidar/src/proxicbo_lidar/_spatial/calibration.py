"""Learns from a few patches of a scan what the whole reconstruction needs to know."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import grey_closing, uniform_filter

from proxicbo_core.kit import Array, map_threads

from .._pulse import Pulse
from .._scene.chunks import Scene
from .depth import find_surface, refine, sketch_surface
from .presence import Presence
from .tile import Evidence, Light, Tile

_PATCH, _PATCHES = 48, 6
_USUAL_STRENGTH, _OTHER_STRENGTHS = 3.5, (2.5, 6.0)
_HELD_OUT = 0.2
_NULL_SIDE = 56


@dataclass(frozen=True)
class Calibration:
    """``strength`` is the cost of a jump in nats; ``levels`` are the thresholds of presence."""

    light: Light
    strength: float
    levels: tuple[float, float]


def calibrate(scene: Scene, pulse: Pulse, rate: float, seed: int) -> Calibration:
    rng = np.random.default_rng(seed)
    tiles = _patches(scene, pulse)
    light = _measure_light(tiles, scene, pulse)
    strength = _choose_strength(tiles, light, rng)
    return Calibration(light, strength, _presence_levels(light, strength, rate, rng))


def _patches(scene: Scene, pulse: Pulse) -> list[Tile]:
    """Patches spread over the scan; the brighter of two at each height, to avoid empty sky."""
    rows, cols = scene.scan.shape
    height, width = min(rows, _PATCH), min(cols, _PATCH)
    count = min(_PATCHES, round(rows / height) * round(cols / width))
    tiles = []
    for number in range(count):
        top = round((rows - height) * (number + 0.5) / count)
        photons = scene.band(top, top + height).load()
        shares = (number * 0.618034 + np.array([0.2, 0.7])) % 1
        pair = [
            Tile.cut(photons, left, left + width, scene.window.start, pulse._core)
            for left in np.round((cols - width) * shares).astype(int)
        ]
        tiles.append(max(pair, key=lambda tile: tile.counts.sum()))
    return [tile for tile in tiles if len(tile.times)]


def _measure_light(tiles: list[Tile], scene: Scene, pulse: Pulse) -> Light:
    """Alternate between finding the surfaces and counting the photons on and off them."""
    length = scene.window.exposure(pulse) / pulse._core
    pixels = max(sum(len(tile.offsets) - 1 for tile in tiles), 1)
    mean = max(sum(tile.counts.sum() for tile in tiles), 1) / pixels
    light = Light(pulse, scene.window.start, length, 0.3 * mean, 0.7 * mean)

    def divide(tile: Tile) -> tuple[Array, Array]:
        evidence = Evidence(tile, light)
        delay = sketch_surface(evidence, _USUAL_STRENGTH).delay
        return evidence.background_counts(delay), uniform_filter(evidence.signal(delay), 7).clip(0)

    for _ in range(2 if tiles else 0):
        stray, signals = zip(*map_threads(divide, tiles), strict=True)
        counts, signal = np.concatenate(stray), np.concatenate(signals, axis=None)
        parts = int(np.clip(min(length / 8, counts.sum() / 150), 1, 200))
        times = np.concatenate([tile.times for tile in tiles])
        profile = np.histogram(times, parts, (0, length), weights=counts)[0] + 1 / parts
        usual = max(np.median(profile), 0.2 * profile.mean())
        # A narrow dip is where a surface took the photons, and a small departure is noise.
        profile = grey_closing(profile, 5, mode="nearest")
        profile[np.abs(profile - usual) < 4 * np.sqrt(usual)] = usual
        light = replace(
            light,
            # Weighted by itself, so that empty sky does not dilute it.
            signal=max((signal**2).sum() / max(signal.sum(), 1e-9), 1e-3 * mean),
            background=max(usual * parts / pixels, 0.01 * mean),
            clutter=tuple(np.maximum(profile / usual, 0.5)),
        )
    return light


def _choose_strength(tiles: list[Tile], light: Light, rng: np.random.Generator) -> float:
    """The usual strength, unless another predicts held-out photons clearly better."""
    splits = [tile.split(_HELD_OUT, rng) for tile in tiles]

    def predict(task: tuple[float, tuple[Tile, Tile]]) -> Array:
        strength, (seen, unseen) = task
        delay = find_surface(Evidence(seen, light), strength).delay
        return Evidence(unseen, light).sums(delay)[0].ravel()

    strengths = (_USUAL_STRENGTH, *_OTHER_STRENGTHS)
    gains = map_threads(predict, [(strength, split) for strength in strengths for split in splits])
    scores = np.concatenate([np.empty(0), *gains]).reshape(len(strengths), -1)
    lead = scores - scores[0]
    return strengths[int(np.argmax(lead.sum(axis=1) - 2 * np.sqrt((lead**2).sum(axis=1))))]


def _presence_levels(
    light: Light, strength: float, rate: float, rng: np.random.Generator
) -> tuple[float, float]:
    """What background alone reaches at ``rate``, once a surface has been fitted to its noise."""
    pixels, cells = _NULL_SIDE**2, min(int(3 * light.length), 100_000)
    level = light.level_at((np.arange(cells) + 0.5) * light.length / cells)
    if light.background > cells:
        counts = rng.poisson(light.background / cells * level, (pixels, cells)).ravel()
        sizes, cell = np.full(pixels, cells), np.tile(np.arange(cells), pixels)
    else:
        sizes = rng.poisson(light.background * level.mean(), pixels)
        cell = rng.choice(cells, sizes.sum(), p=level / level.sum())
        counts = np.ones(len(cell), dtype=np.int64)
    times = (cell + rng.random(len(cell))) * light.length / cells
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    evidence = Evidence(Tile((_NULL_SIDE,) * 2, offsets, times, counts.astype(float)), light)
    delay = refine(evidence, find_surface(evidence, strength)).delay
    return Presence(evidence, delay).levels(rate)
