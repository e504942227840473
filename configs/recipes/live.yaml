# Train for sliding windows: each 4 s trial gives windows at five offsets, as a stream meets them.
data:
  window: [-1.5, 5.5]
  sliding: [4, 0.75]
