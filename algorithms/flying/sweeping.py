from flawscout.algorithms.sampling.flying import SweepingSampler as SweepingSampler
