"""Health of aircraft systems from flight recordings (Yan, Sun and Zuo, 2021)."""
