"""Linear forward models of images."""
