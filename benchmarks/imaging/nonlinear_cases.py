"""Five instruments whose data are not linear in the image, each with its field's own method.

An image is ``scale`` times a picture from 0 to 1, and so are the data, unless they are counts. If
an instrument is ``wrong``, its data come from another one than its model describes.
"""

import numpy as np
import skimage
from numpy.random import Generator
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import gaussian_filter

from benchmarks.imaging.flawed_cases import projector
from proxicbo_core.kit import Array


class Instrument:
    """A forward model. ``options`` are what a user would tell ``reconstruct``."""

    peer_name: str

    def __init__(self, scene: Array, scale: float, rng: Generator, wrong: bool = False) -> None:
        self.shape, self.scale, self.options = scene.shape, scale, {}
        self.truth = scale * self.imaged(scene, rng)
        self.build(rng)
        self.data = self.measure(rng)
        if wrong:
            self.spoil(rng)

    def imaged(self, scene: Array, rng: Generator) -> Array:
        return scene

    def noisy(self, rng: Generator, sigma: float) -> Array:
        self.options["likelihood_options"] = {"sigma": sigma * self.scale}
        return rng.normal(self.apply(self.truth), sigma * self.scale)

    def alike(self, image: Array) -> list[Array]:
        """The images that give the same data."""
        return [image]

    def decibels(self, image: Array) -> float:
        error = min(np.mean((own - self.truth) ** 2) for own in self.alike(np.asarray(image)))
        return float(10 * np.log10(np.ptp(self.truth) ** 2 / error))


class CodedDiffraction(Instrument):
    """The Fourier modulus behind four random phase masks."""

    peer_name = "Alternating projections"

    def build(self, rng: Generator) -> None:
        self.masks = np.exp(2j * np.pi * rng.random((4, *self.shape)))

    def measure(self, rng: Generator) -> Array:
        return self.noisy(rng, 0.03)

    spoil = build

    def field(self, v: Array) -> Array:
        return fft2(v[..., None, :, :] * self.masks, norm="ortho")

    def back(self, field: Array) -> Array:
        return (self.masks.conj() * ifft2(field, norm="ortho")).sum(axis=-3).real

    def apply(self, v: Array) -> Array:
        return np.abs(self.field(v))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        return self.back(cotangent * np.sign(self.field(v)))

    def alike(self, image: Array) -> list[Array]:
        return [image, -image]

    def peer(self, rng: Generator) -> Array:
        image = np.ones(self.shape)
        for _ in range(500):
            image = self.back(self.data * np.sign(self.field(image))) / 4
        return image


class FourierModulus(Instrument):
    """Oversampled twice along each axis, as in coherent diffraction imaging."""

    peer_name = "HIO"

    def build(self, rng: Generator) -> None:
        self.padded = 2 * self.shape[0], 2 * self.shape[1]
        self.options["bounds"] = (0, None)

    def measure(self, rng: Generator) -> Array:
        return self.noisy(rng, 0.003)

    def spoil(self, rng: Generator) -> None:
        """The pattern is a pixel off its centre."""
        self.data = np.roll(self.data, 1, axis=0)

    def apply(self, v: Array) -> Array:
        return np.abs(fft2(v, self.padded, norm="ortho"))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        whole = ifft2(cotangent * np.sign(fft2(v, self.padded)), norm="ortho").real
        return whole[..., : self.shape[0], : self.shape[1]]

    def alike(self, image: Array) -> list[Array]:
        shifts = [(down, right) for down in range(-2, 3) for right in range(-2, 3)]
        return [np.roll(own, by, (0, 1)) for own in (image, image[::-1, ::-1]) for by in shifts]

    def peer(self, rng: Generator) -> Array:
        """Fienup's hybrid input-output with error reduction at the end; the best of ten starts."""
        inside, images = np.zeros(self.padded, bool), self.scale * rng.random((10, *self.padded))
        inside[: self.shape[0], : self.shape[1]] = True
        for step in range(1100):
            fitted = ifft2(self.data * np.sign(fft2(images)), norm="ortho").real
            images = np.where(
                inside & (fitted > 0), fitted, (step < 1000) * (images - 0.9 * fitted)
            )
        images = images[:, : self.shape[0], : self.shape[1]]
        return images[np.square(self.apply(images) - self.data).sum(axis=(1, 2)).argmin()]


class InlineHologram(Instrument):
    """The intensity behind an object that absorbs, with the image as its absorbance."""

    peer_name = "Gerchberg-Saxton"

    def imaged(self, scene: Array, rng: Generator) -> Array:
        return (scene - np.quantile(scene, 0.6)).clip(0) / (scene.max() - np.quantile(scene, 0.6))

    def build(self, rng: Generator, distance: float = 12) -> None:
        squares = np.add.outer(*(fftfreq(size) ** 2 for size in self.shape))
        self.transfer, self.options["bounds"] = np.exp(-2j * np.pi * distance * squares), (0, None)

    def measure(self, rng: Generator) -> Array:
        return self.noisy(rng, 0.02)

    def spoil(self, rng: Generator) -> None:
        self.build(rng, distance=30)

    def field(self, v: Array) -> Array:
        return ifft2(self.transfer * fft2(np.exp(-v / self.scale)))

    def apply(self, v: Array) -> Array:
        return self.scale * np.abs(self.field(v)) ** 2

    def pullback(self, v: Array, cotangent: Array) -> Array:
        back = ifft2(self.transfer.conj() * fft2(2 * cotangent * self.field(v)))
        return -np.exp(-v / self.scale) * back.real

    def peer(self, rng: Generator) -> Array:
        modulus, wave = np.sqrt(self.data.clip(0) / self.scale), np.ones(self.shape)
        for _ in range(500):
            field = modulus * np.sign(ifft2(self.transfer * fft2(wave)))
            wave = ifft2(self.transfer.conj() * fft2(field)).real.clip(0.05, 1)
        return -self.scale * np.log(wave)


class WrappedPhase(Instrument):
    """The two quadratures of an interferometer, for a surface that spans up to three fringes."""

    peer_name = "unwrap_phase"

    def imaged(self, scene: Array, rng: Generator) -> Array:
        smooth = gaussian_filter(scene, len(scene) / 10)
        return rng.uniform(4, 19) * (smooth - smooth.min()) / np.ptp(smooth)

    def build(self, rng: Generator) -> None:
        self.shift = np.pi / 2

    def measure(self, rng: Generator) -> Array:
        return self.noisy(rng, 0.15)

    def spoil(self, rng: Generator) -> None:
        self.shift = 0.6

    def angles(self, v: Array) -> Array:
        return np.stack([v / self.scale, v / self.scale - self.shift], axis=-3)

    def apply(self, v: Array) -> Array:
        return self.scale * np.cos(self.angles(v))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        return -(cotangent * np.sin(self.angles(v))).sum(axis=-3)

    def alike(self, image: Array) -> list[Array]:
        turn = 2 * np.pi * self.scale
        return [image - turn * np.rint(np.median(image - self.truth) / turn)]

    def peer(self, rng: Generator) -> Array:
        return self.scale * skimage.restoration.unwrap_phase(np.arctan2(*self.data[::-1]))


class Transmission(Instrument):
    """Counts of X-rays behind an object, by Beer and Lambert's law, of 1,000 that set out."""

    peer_name = "Logarithm, then SART"

    def build(self, rng: Generator) -> None:
        self.views = len(self.truth)
        self.matrix = projector(len(self.truth), self.views) * 4 / len(self.truth) / self.scale
        self.options = {"likelihood": "poisson", "bounds": (0, None)}

    def measure(self, rng: Generator) -> Array:
        return rng.poisson(self.apply(self.truth))

    def spoil(self, rng: Generator) -> None:
        """The axis of rotation is two pixels off."""
        self.data = np.roll(self.data, 2, axis=1)

    def apply(self, v: Array) -> Array:
        rays = (self.matrix @ v.reshape(-1, self.truth.size).T).T
        return 1000 * np.exp(-rays).reshape(*v.shape[:-2], self.views, -1)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        slopes = (cotangent * self.apply(v)).reshape(-1, self.matrix.shape[0])
        return -(self.matrix.T @ slopes.T).T.reshape(v.shape)

    def peer(self, rng: Generator) -> Array:
        """At the step that only the truth can tell."""
        rays, images = -np.log(self.data.clip(0.5) / 1000).ravel(), [np.zeros(self.truth.size)]
        rows, columns = self.matrix.sum(axis=1).clip(1e-300), self.matrix.sum(axis=0)
        for _ in range(200):
            left = np.where(rows > 1e-300, rays - self.matrix @ images[-1], 0) / rows
            images.append((images[-1] + self.matrix.T @ left / columns).clip(0))
        return max((own.reshape(self.shape) for own in images), key=self.decibels)


INSTRUMENTS = {
    "Coded diffraction": CodedDiffraction,
    "Fourier modulus": FourierModulus,
    "In-line hologram": InlineHologram,
    "Wrapped phase": WrappedPhase,
    "X-ray transmission": Transmission,
}
