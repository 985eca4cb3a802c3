"""Detects a multicopter's rotor faults from its motion, and says which fault it is.

After Dutta, McKay, Kopsaftopoulos and Gandhi, "Statistical Time Series Methods for Multicopter
Fault Detection and Identification", Vertical Flight Society, 2020.
"""
