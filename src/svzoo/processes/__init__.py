"""The mathematics: moments, ARMA forms, Lévy laws and simulation."""
