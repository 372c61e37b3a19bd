"""Recover a sparse signal from 800 bits, of which one in twenty is wrong."""

import numpy as np

import proxicbo_quantization as quantization

signal = np.zeros(200)
signal[[7, 31, 64, 90, 123, 150, 188]] = 1.8, -1.1, 0.6, 1.4, -0.4, -1.6, 0.9
measured = quantization.encode(signal, omega=14, flip=0.05, seed=0)

result = quantization.recover(measured.bits, measured.matrix, measured.dither, omega=14, seed=0)

print(result.attrs["message"])
print("entry   true  found")
for entry in np.flatnonzero((signal != 0) | (np.abs(result.solution.values) > 0.1)):
    print(f"{entry:5d} {signal[entry]:6.2f} {result.solution.values[entry]:6.2f}")
