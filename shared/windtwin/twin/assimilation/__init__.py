"""Updates each turbine's model, and books the damage that no gauge measured."""
