"""The histogram dock."""
