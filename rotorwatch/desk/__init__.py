"""The analyst's desk: the pages that ``rotorwatch serve`` gives."""
