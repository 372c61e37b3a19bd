"""The readers that this plugin registers. Listing them imports nothing."""

READERS = {"photons.mat": "proxicbo_lidar._readers.matlab:read"}
