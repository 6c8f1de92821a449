"""The whole job in `job`, and a module for each of its stages: `solve`, `fit`, `validate`, `analyse`."""
