"""Released import paths of `flawscout.algorithms.sampling.flying`."""
