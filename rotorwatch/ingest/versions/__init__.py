"""What corrections, withdrawals and changes of name do to the rows that are stored."""
