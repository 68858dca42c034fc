"""Tables of readings, whoever wrote them: wide, long, or with time across."""
