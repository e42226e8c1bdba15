"""One file a spec: its parameters, default priors and likelihoods."""
