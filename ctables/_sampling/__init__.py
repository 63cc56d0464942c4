"""`Sampler`, its methods, and vectors with a given sum."""
