"""Point estimators that rival QML, one a file; each registers itself by name."""
