"""What is in each well: reading a layout, and putting it on a plate."""
