"""K from markers. Each format yields a `Panel` of dosages, from which `vanraden` makes K."""
