"""Tables as people type them, read into labels and arrays. Nothing here knows the class `MDP`.

formats/   from a DataFrame, a CSV file or a workbook to a `Table`
cells.py   the `Table`; beside it, how numbers, headings and labels are written
layouts/   from a `Table` to the arguments of a model, a sensor or a policy
"""
