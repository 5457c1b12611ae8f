"""What every layer uses: the names of types, and checks of arguments."""
