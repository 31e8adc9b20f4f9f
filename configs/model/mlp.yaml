hidden: [64, 32]  # The widths of the ReLU layers.
learning_rate: 0.003
weight_decay: 0.01
min_active: 0.01  # Hidden units active on a smaller share of rows are left out of the refit.
max_features: auto  # Directions of the last hidden layer to refit: auto, null (all) or a number.
