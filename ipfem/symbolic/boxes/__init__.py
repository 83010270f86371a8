"""Black boxes: Python functions of numbers, with their derivatives. Knows no expression.

They are evaluated before a tape runs, which reads them as data (`fem.feeding`). `batches` calls one
on many points at once, and `watch` keeps notes for a failure's message.
"""
