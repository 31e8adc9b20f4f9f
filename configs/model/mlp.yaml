hidden: [64, 32]  # The widths of the ReLU layers.
learning_rate: 0.003
weight_decay: 0.01
