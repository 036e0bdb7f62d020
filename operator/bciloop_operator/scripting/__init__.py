"""BCI2000's operator scripting language, over telnet and from files."""
