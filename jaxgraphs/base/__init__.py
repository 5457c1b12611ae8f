"""Type aliases, checks of arguments and the exception for bad input, which all packages use."""
