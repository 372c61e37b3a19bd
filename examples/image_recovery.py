"""Recover one image from one-bit measurements, and from blurred photon counts."""

import numpy as np
from skimage.metrics import peak_signal_noise_ratio

import proxicbo_core as pc
import proxicbo_imaging as imaging
import proxicbo_quantization as quantization

truth = imaging.load_image("camera", 48)

measured = quantization.encode(truth, omega=10, seed=0)
one_bit = pc.create("forward", "one_bit", matrix=measured.matrix, dither=measured.dither, omega=10)
result = imaging.reconstruct(measured.bits, one_bit, shape=truth.shape, bounds=(0, 1), seed=0)
print(result.attrs["message"])
print(f"From four bits a pixel: {peak_signal_noise_ratio(truth, result.solution.values):.1f} dB")

blur = pc.create("forward", "blur", shape=truth.shape, sigma=1.0)
counts = np.random.default_rng(0).poisson(blur.apply(100 * truth))
result = imaging.reconstruct(counts, blur, shape=truth.shape, likelihood="poisson")
before, after = (peak_signal_noise_ratio(truth, x / 100) for x in (counts, result.solution.values))
print(f"From blurred counts: {after:.1f} dB, up from {before:.1f} dB")
