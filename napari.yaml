name: napari-graylevel
display_name: Graylevel
contributions: {}
