"""The files that users write: tasks, rigs, devices and calibrations.

A YAML file is read in two steps. `document` turns its text into entries that remember their lines, and `schema` fills
frozen dataclasses from those. The dataclasses declare the files' keys with the help of `keys`, and `json_schema`
describes the same keys to editors.
"""
