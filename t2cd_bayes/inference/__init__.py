"""From a well's model to its posterior draws."""
