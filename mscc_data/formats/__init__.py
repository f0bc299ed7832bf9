"""Readers of users' files: one module a format, each giving a Scene or Spectra."""
