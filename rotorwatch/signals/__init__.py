"""Mathematics that the analyses share."""
