"""Former names."""  # SHIM
