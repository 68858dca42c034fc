"""One well's model: its arrays, its closed-form parts and its PyMC graphs."""
