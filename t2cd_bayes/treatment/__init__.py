"""What a treatment did: from a plate to each group's curve against the control."""
