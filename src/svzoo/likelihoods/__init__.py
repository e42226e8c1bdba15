"""The ways a spec meets data: Kalman quasi-likelihood, latent jumps, state grid."""
