"""The paper's method: autoregressive models of the motion, and tests of their residuals."""
