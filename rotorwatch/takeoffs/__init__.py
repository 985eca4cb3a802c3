"""Finds takeoffs, sorts them into kinds, and flags those unlike the rest of their kind.

After da Silva, Achour, Payan, Johnson and Mavris, *Rotorcraft takeoff analysis and classification
to detect outlier operations that could present a safety risk*.
"""
