"""The morning report, and the tables and charts that analyses put in it."""
