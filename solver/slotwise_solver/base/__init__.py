"""Array types, the compiler's settings, field types and errors."""
