"""Models written with other libraries, as expressions. May touch `symbolic` and `model` alone."""
