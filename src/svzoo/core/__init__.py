"""What every model family shares: specs, parameters, priors, likelihoods and observations."""
