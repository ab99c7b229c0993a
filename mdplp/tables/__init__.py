"""Tables as people type them, read into labels and arrays. Nothing here knows the class `MDP`.

formats/   from a CSV file or a workbook to a `Table`
cells.py   the `Table`, which a DataFrame also gives; beside it, how to read one cell
layouts/   from a `Table` to the arguments of a model, a sensor or a policy
"""
