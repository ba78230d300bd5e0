"""Readers for users' files, and careful writing of ours."""
