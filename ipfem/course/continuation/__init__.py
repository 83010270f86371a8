"""What is relaxed at first and then tightened. Each changes only its own part of the `Penalty`.

A new continuation is a file behind `interface`, listed in `together`, with its state in a field of
`Penalty`.
"""
