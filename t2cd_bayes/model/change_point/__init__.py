"""Where tau can lie, and its prior."""
