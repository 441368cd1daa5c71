"""Layouts that a description file states: its keys, its reader, its writer and its drafts."""
