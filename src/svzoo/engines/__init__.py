"""One folder a model family: its mathematics, kernels, Op or step, likelihood and filter."""
