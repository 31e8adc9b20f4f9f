# How to read a summary table. Every line that is not a comment is applied.
format_version: 2

# What a row holds: mean, mean (SD), median (IQR), n, n (%), %, sum, or ignore.
statistics:

# The source's name for a variable or a level. An empty one leaves it out.
names:

# A factor that puts the table's values into the source's units.
units:

# The source's label for a group. Groups that get the same label are pooled.
groups:
