"""The servers that ``rotorwatch serve`` runs."""
