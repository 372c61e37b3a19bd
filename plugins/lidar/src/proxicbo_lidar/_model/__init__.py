"""The likelihood of photon arrival times, and the fit of one return to them."""
