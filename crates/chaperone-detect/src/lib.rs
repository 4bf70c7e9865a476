//! Pure functions over text: patterns, addresses, provenance, personal data and injection.
