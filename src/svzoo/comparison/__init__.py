"""Ranking and checking fits: LOO, WAIC, LFO and the QML check."""
