"""From one method's verdicts to findings, coverage and charts."""
