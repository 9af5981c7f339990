"""Layouts that are guessed at, each brought to a plain table. Nothing else depends on how."""
