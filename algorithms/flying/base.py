from flawscout.algorithms.sampling.flying import PathSampler as PathSampler
