"""Names a defect from one acquisition."""
