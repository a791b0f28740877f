"""What a core is: configuration, number formats, table layouts and the register map."""
