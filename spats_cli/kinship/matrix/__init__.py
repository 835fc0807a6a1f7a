"""Relationship matrices that were made elsewhere, and are used as they are."""
