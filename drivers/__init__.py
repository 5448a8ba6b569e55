"""Bytes and files in, blocks of samples out."""
