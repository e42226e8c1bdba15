"""PyTensor Ops, PyMC distributions and the jump step method."""
