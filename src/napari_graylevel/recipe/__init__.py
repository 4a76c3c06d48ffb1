"""Recipes: lists of steps that are saved, loaded and run."""
