"""The one reader of measurements. It takes tables as they were saved, and asks where they leave a choice.

`delimited` and `workbooks` fill a `Grid` with text, and `layout` finds the header and the data in it. A
`Table` names the columns, `times` finds the time among them, and `reading` makes numbers of them in the
case's units. `inflow` and `measurements` use it for values in time, and `files/maps` for values in space.
"""
