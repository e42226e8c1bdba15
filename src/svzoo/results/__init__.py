"""What one fit implies: summary, moments, jumps and covariances."""
