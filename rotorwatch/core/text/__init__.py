"""Text going in and out: encodings, wording, tables and templates."""
