"""One folder for each kind of plant model. `interface.py` says what each must offer."""
