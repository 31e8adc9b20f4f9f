defaults:
  - mlp

hidden: [256, 256]
