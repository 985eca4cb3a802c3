"""Counters, rotor vectors and occasional samples, which each have a rule of their own."""
