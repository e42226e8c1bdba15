"""Several assets with a common factor, built from the jump engine's samplers."""
