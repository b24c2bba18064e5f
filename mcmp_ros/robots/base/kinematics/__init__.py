"""How each kind of base can move. `interface` says what the rest may ask of one."""
