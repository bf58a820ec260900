"""The formats of laboratories: acquisition systems, EEG toolboxes, workbooks and arrays."""
