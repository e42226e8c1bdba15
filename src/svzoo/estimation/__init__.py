"""Point estimates: quasi-maximum likelihood and its rivals."""
