"""Other libraries' objects as parts of a problem. Each loads only once its library has."""
