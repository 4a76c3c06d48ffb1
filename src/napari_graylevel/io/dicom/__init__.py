"""DICOM: `folders` finds files, `header` and `frames` describe them, `stacking` orders them, `series` makes scans."""
