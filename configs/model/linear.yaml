hidden: []  # Fitted exactly by Newton's method, so the trainer's options play no part.
