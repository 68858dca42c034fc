"""The regime from tau on."""
