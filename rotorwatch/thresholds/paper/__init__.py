"""The paper's threshold methods."""
