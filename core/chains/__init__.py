"""The algorithms that chain several subjects. Each reads as its method: a short list of stages."""
