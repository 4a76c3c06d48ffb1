# Written for version 1 of the format. Never edit this file: it must open, and give the same pixels, for ever.
version: 1
orientation: IPL
inputs:
  reference: {file: reference.npy}
steps:
- {operation: median, size: [1, 3], border: reflect}
- {operation: gaussian, sigma: 0.01, spacing: scan}
- operation: convolve
  kernel:
  - [0, 0, 0]
  - [0, 0, 1]
  - [0, 0, 0]
- {operation: stretch, in_range: [0, 100], out_range: [0, 200], ignore: null, dtype: uint8}
- operation: match
  reference: {input: reference}
  per_plane: false
