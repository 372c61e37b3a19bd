"""
Phase retrieval and an in-line hologram
=======================================

A detector records the intensity of a wave and loses its phase, so the data are not linear in the
image. Write what the instrument does as a function in JAX or PyTorch, and that is the model.
"""

# %%
# Far from an object, the detector sees the modulus of its Fourier transform. Close behind one that
# absorbs, it sees a hologram: the object's shadow, ringed by fringes.
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import proxicbo_imaging as imaging

rng, truth = np.random.default_rng(0), imaging.load_image("camera", 32)
squares = np.add.outer(*[np.fft.fftfreq(32) ** 2] * 2)
transfer = np.exp(-24j * np.pi * squares)


def diffraction(image: jax.Array) -> jax.Array:
    return jnp.abs(jnp.fft.fft2(image, (64, 64), norm="ortho"))


def hologram(absorbance: jax.Array) -> jax.Array:
    return jnp.abs(jnp.fft.ifft2(transfer * jnp.fft.fft2(jnp.exp(-absorbance)))) ** 2


# %%
# Neither image can be negative. With the noise stated, the residuals also test the model.
jobs = {"Diffraction": (diffraction, truth, 0.003), "Hologram": (hologram, 1 - truth, 0.02)}
fig, rows = plt.subplots(2, 3, figsize=(8, 5.6), layout="constrained")
for axes, (name, (model, scene, noise)) in zip(rows, jobs.items(), strict=True):
    data = rng.normal(model(scene), noise)
    options = {"bounds": (0, None), "likelihood_options": {"sigma": noise}, "seed": 0}
    result = imaging.reconstruct(data, model, shape=scene.shape, **options)
    print(name, result.status.item(), f"after {result.n_attempts.item()} attempts")
    shown = np.fft.fftshift(data) if model is diffraction else data
    panels = {"Truth": scene, name: np.sqrt(shown.clip(0)), "Found": result.solution}
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        ax.imshow(values, cmap="gray", vmax=1 if title == "Diffraction" else None)
        ax.set(title=title, xticks=[], yticks=[])
plt.show()

# %%
# An image turned by half a circle has the same Fourier modulus, so either may be found.
